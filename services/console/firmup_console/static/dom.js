// Pages are built from nodes and never from markup, so whatever a user typed stays text.

/** h("td.number", {title}, ...children). The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) node[name] = value;
      else if (name === "style") Object.assign(node.style, value);
      else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
    }
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** Changes only what differs, so that an update loses no click, focus or scroll position. */
export function show(target, ...content) {
  patchChildren(target, h("div", content));
}

function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    // A row that now stands for something else is replaced: a click begun on one order must not land on another.
    else if (present.nodeName !== node.nodeName || present.dataset?.key !== node.dataset?.key) present.replaceWith(node);
    else if (node.nodeType === Node.TEXT_NODE) present.data === node.data || (present.data = node.data);
    else patch(present, node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

function patch(old, fresh) {
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = fresh.style.cssText;
    else old.setAttribute(name, value);
  }
  old.onclick = fresh.onclick;
  patchChildren(old, fresh);
}

export const brand = () => h("span.brand", h("img", { src: "/static/icon.svg", alt: "" }), "firmup");
export const empty = (text) => h("p.empty", text);
export const soft = (...text) => h("span.soft", text);
export const badge = (text, tone = "") => h(`span.badge.${tone}`, text);
export const button = (label, onclick, kind = "") => h(`button.${kind}`, { type: "button", onclick }, label);
export const heading = (title, about, ...tools) => h("div.heading", h("div", h("h1", title), h("p.soft", about)), tools);
export const card = (title, body, ...tools) =>
  h("section.card", { "aria-label": title }, h("header", h("h2", title), tools), body);
export const tiles = (figures) =>
  h("div.tiles", Object.entries(figures).map(([name, value]) => h("div", h("p.soft", name), h("p.figure", value))));

export function meter(percent, tone = "", mark = null) {
  const width = `${Math.max(0, Math.min(100, percent))}%`;
  return h(`div.meter.${tone}`, h("i", { style: { width } }), mark != null && h("u", { style: { left: `${mark}%` } }));
}

/** Each column is [title, cell, class]. */
export function table(rows, columns, whenEmpty, keyOf = JSON.stringify) {
  if (!rows.length) return empty(whenEmpty);
  const head = h("tr", columns.map(([title, , kind = ""]) => h(`th.${kind}`, title)));
  const line = (row) =>
    h("tr", { "data-key": keyOf(row) }, columns.map(([, cell, kind = ""]) => h(`td.${kind}`, cell(row) ?? soft("–"))));
  return h("div.scroll", h("table", h("thead", head), h("tbody", rows.map(line))));
}

export function toast(text, tone = "") {
  const toasts = document.getElementById("toasts");
  const node = toasts.appendChild(h(`p.${tone}`, text));
  if (toasts.children.length > 3) toasts.firstChild.remove();
  setTimeout(() => node.remove(), tone ? 8000 : 3500);
}
