import { card, empty, h, show } from "./dom.js";

const POLL_MS = 1500;
let csrfToken = "";

export function useLogin(me) {
  csrfToken = me.csrf_token;
}

export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));
export const query = (values) => `?${new URLSearchParams(Object.entries(values).filter(([, value]) => value))}`;
export const get = (url) => send("GET", url);

/** Throws an Error whose message is fit to show. A 202 comes back marked `unconfirmed`. */
export async function send(method, url, body) {
  let response;
  try {
    response = await fetch(url, {
      method,
      headers: { "Content-Type": "application/json", "X-CSRF-Token": csrfToken },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(method === "GET" ? 65_000 : 130_000),
    });
  } catch {
    throw new Error(method === "GET" ? "cannot reach the console" : "the console did not answer; check before you try again");
  }
  const answer = await response.json().catch(() => ({}));
  if (response.status === 401 && csrfToken) {
    csrfToken = "";
    dispatchEvent(new Event("logged-out"));
  }
  if (!response.ok) {
    throw Object.assign(new Error(answer.detail ?? `the console answered ${response.status}`), { status: response.status });
  }
  if (method !== "GET") dispatchEvent(new Event("changed"));
  return response.status === 202 ? { ...answer, unconfirmed: true } : answer;
}

/** Loads again and again until `signal` aborts: at once after a change, never in a hidden tab. */
export async function poll(signal, load, onData, onError, everyMs = POLL_MS) {
  let due = false;
  let wake = () => {};
  const hurry = () => {
    due = true;
    wake();
  };
  addEventListener("changed", hurry, { signal });
  document.addEventListener("visibilitychange", hurry, { signal });
  do {
    const began = performance.now();
    due = false;
    await load().then(onData, onError);
    // A slow answer means a busy venue, so it is asked less often.
    const pauseMs = Math.min(30_000, Math.max(everyMs, 5 * (performance.now() - began)));
    while (!due && !signal.aborted) {
      await new Promise((resolve) => setTimeout((wake = resolve), pauseMs));
      due ||= !document.hidden;
    }
  } while (!signal.aborted);
}

/** Cards that stay current from one source. Each is [title, draw, ...tools]. */
export function live(signal, load, cards, everyMs) {
  const parts = cards.map(([title, draw, ...tools]) => {
    const body = h("div", empty("Loading…"));
    const notice = h("p.notice", { hidden: true, role: "alert" });
    return { draw, body, notice, node: card(title, [notice, body], tools) };
  });
  let loaded = false;
  const update = (data, error) => {
    loaded ||= !error;
    for (const { draw, body, notice } of parts) {
      notice.hidden = !error;
      body.hidden = !loaded;
      body.classList.toggle("stale", Boolean(error));
      if (error) notice.textContent = `${loaded ? "Out of date" : "Not loaded"}: ${error.message}. Trying again…`;
      else show(body, draw(data));
    }
  };
  poll(signal, load, (data) => update(data, null), (error) => update(null, error), everyMs);
  return parts.map(({ node }) => node);
}
