import { button, h, toast } from "./dom.js";
import { capital } from "./format.js";

/** `type` is an input's type, or shares. `options` are values or [value, label]. */
export function field(name, label, { type = "text", value, options, wide, ...attributes } = {}) {
  if (type === "checkbox") return h(`label.field.check.${wide ? "wide" : ""}`, h("input", { name, type, checked: value }), label);
  const choice = (option) => {
    const [code, text = code] = [option].flat();
    return h("option", { value: code, selected: code === value }, text);
  };
  const typed = type === "shares" ? { inputmode: "numeric", "data-shares": true } : { type };
  const control = options
    ? h("select", { name, ...attributes }, options.map(choice))
    : h("input", { name, value, autocomplete: "off", ...typed, ...attributes });
  return h(`label.field.${wide ? "wide" : ""}`, h("span", label), control);
}

/** An empty field is null. */
export function values(form) {
  const read = (control) => {
    if (control.type === "checkbox") return control.checked;
    const text = control.type === "password" ? control.value : control.value.trim();
    if (!text || !("shares" in control.dataset)) return text || null;
    if (!/^(\d+|\d{1,3}(,\d{3})+)$/.test(text)) throw new Error(`“${text}” is not a whole number of shares`);
    return Number(text.replaceAll(",", ""));
  };
  return Object.fromEntries([...form.elements].filter((control) => control.name).map((control) => [control.name, read(control)]));
}

/** Runs `action` once at a time with the form's values, and shows a failure in the form. */
export function onSubmit(form, action) {
  const notice = form.appendChild(h("p.notice.wide", { hidden: true, role: "alert" }));
  let busy = false;
  const setBusy = (state) => {
    busy = state;
    for (const control of form.querySelectorAll("button")) control.disabled = state;
  };
  const run = async (chosen) => {
    if (busy) return;
    setBusy(true);
    notice.hidden = true;
    try {
      await chosen(values(form));
    } catch (error) {
      notice.textContent = capital(error.message);
      notice.hidden = false;
    }
    setBusy(false);
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    run(action);
  };
  return run;
}

export function confirmDone(answer, text) {
  if (answer?.unconfirmed) toast("Sent, but not confirmed yet. Check before you try again.", "bad");
  else toast(text);
}

export async function attempt(promise, text) {
  await promise.then((answer) => confirmDone(answer, text), (error) => toast(capital(error.message), "bad"));
}

/** With `within`, the dialog leaves the rest of the page usable. */
export function ask({ title, about, fields = [], verb, danger, action, done, within }) {
  const buttons = h("div.row.wide", button("Close", () => dialog.close()), h(`button.primary.${danger ? "danger" : ""}`, verb));
  const form = h("form.fields", h("h2.wide", title), about && h("p.soft.wide", about), fields);
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  onSubmit(form, async (given) => {
    confirmDone(await action(given), done);
    dialog.close();
  });
  form.append(buttons);
  document.querySelector("dialog")?.close();
  (within ?? document.querySelector("main")).append(dialog);
  if (within) dialog.show();
  else dialog.showModal();
}

export const reason = (required = true) =>
  field("reason", required ? "Reason, for the record" : "Reason, for the record (optional)", { wide: true, required, maxlength: 500 });
