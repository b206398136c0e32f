import { get, live, path, send } from "./api.js";
import { badge, button, card, empty, h, meter, show, soft, table, toast } from "./dom.js";
import { capital, clock, count, dollars, moment, plural, rateTone, side } from "./format.js";
import { ask, attempt, confirmDone, field, onSubmit } from "./forms.js";
import { Invitations } from "./invitations.js";

const SILENCE_MS = 7000;
const STATES = {
  open: ["Open", "info"], invited: ["Invited", "warn"], answered: ["Firmed up", "good"], filled: ["Filled", "good"],
  missed: ["Fell down", "bad"], rejected: ["Rejected", "bad"],
};
const PEGS = [["", "None"], ["mid", "Midpoint"], ["near", "Near side"], ["far", "Far side"]];

export function traderPage({ signal }) {
  const notice = h("p.notice", { hidden: true, role: "alert" });
  const [orders, fills, news] = [0, 1, 2].map(() => h("div", empty("Loading…")));
  const invitations = new Invitations(signal);
  const form = ticket();
  const symbols = h("datalist", { id: "symbols" });
  const pick = (symbol) => {
    form.elements.symbol.value = symbol;
    form.elements.qty.focus();
  };
  const [quotes] = live(signal, () => get("/api/symbols"), [["Quotes", (listed) => {
    show(symbols, listed.map(({ symbol }) => h("option", { value: symbol })));
    invitations.setQuotes(listed);
    return quoteTable(listed, pick);
  }]], 1000);
  const [standing] = live(signal, () => get("/api/desk/standing"), [["Your firm-up rate", (found) => {
    offerSponsors(form, (invitations.sponsors = found.sponsors));
    return standingView(found);
  }]]);
  const desk = h(
    "div.desk",
    h("div.stack", card("New conditional", form), standing, symbols),
    h("div.stack", invitations.node, card("Orders", orders), card("Fills", fills)),
    h("div.stack", quotes, card("Notices", news)),
  );

  let latest = null;
  const warn = (text) => {
    notice.hidden = !text;
    notice.textContent = text;
    for (const body of [orders, fills]) body.classList.toggle("stale", Boolean(text));
  };
  follow(signal, {
    clock: ({ epoch_ms }) => invitations.setClock(epoch_ms),
    blotter(blotter) {
      const fresh = latest ? blotter.fills.slice(0, Math.max(0, blotter.fills.length - latest.fills.length)) : [];
      for (const fill of fresh) toast(`${fill.side === "buy" ? "Bought" : "Sold"} ${count(fill.qty)} ${fill.symbol} at ${fill.price}`);
      latest = blotter;
      warn(blotter.problem && `Orders cannot be sent, since your FIX session is down: ${blotter.problem}. Reconnecting…`);
      invitations.setOrders(blotter.orders);
      show(orders, orderTable(blotter.orders, desk));
      show(fills, fillTable(blotter.fills));
      const lines = blotter.news.map((each) => h("p.padded.standing.text", soft(clock(each.time)), each.text));
      show(news, lines.length ? h("div.scroll", lines) : empty("No notices today."));
    },
    lost: () => warn("Disconnected: you will not see invitations, and your orders may still be open. Reconnecting…"),
  });
  // An invitation that nobody sees is a fall-down.
  const resting = () => latest?.orders.some((order) => order.state === "invited" || (order.conditional && order.state === "open"));
  addEventListener("beforeunload", (event) => resting() && event.preventDefault(), { signal });
  return [notice, desk];
}

/** A connection can die in silence, so one whose clock stops is replaced. */
function follow(signal, handlers) {
  let source, timer;
  const restart = (pauseMs) => {
    source.close();
    clearTimeout(timer);
    handlers.lost();
    get("/api/me").catch(() => {}); // finds out whether the login has ended
    timer = setTimeout(open, pauseMs);
  };
  const expectMore = () => {
    clearTimeout(timer);
    timer = setTimeout(() => restart(0), SILENCE_MS);
  };
  const open = () => {
    source = new EventSource("/api/desk/stream");
    source.onerror = () => restart(1000);
    for (const name of ["clock", "blotter"]) {
      source.addEventListener(name, (event) => {
        expectMore();
        handlers[name](JSON.parse(event.data));
      });
    }
    expectMore();
  };
  signal.onabort = () => {
    source.close();
    clearTimeout(timer);
  };
  open();
}

function ticket() {
  const more = h(
    "div.fields",
    field("min_qty", "Minimum quantity", { type: "shares" }),
    field("account", "Account", { maxlength: 32 }),
    field("peg", "Peg", { options: PEGS }),
    field("offset", "Peg offset", { placeholder: "0.005" }),
    field("anonymous", "Anonymous", { type: "checkbox", wide: true }),
  );
  const form = h(
    "form.fields.padded",
    field("symbol", "Symbol", { required: true, list: "symbols" }),
    field("side", "Side", { options: [["buy", "Buy"], ["sell", "Sell"], ["short", "Sell short"]] }),
    field("qty", "Quantity", { type: "shares", required: true }),
    field("limit", "Limit", { placeholder: "Market", inputmode: "decimal" }),
    h("details.wide", h("summary", "More terms"), more),
    h("button.primary.wide", "Send conditional"),
  );
  onSubmit(form, async (terms) => {
    const listed = [...form.elements.symbol.list.options].map((option) => option.value);
    const symbol = listed.includes(terms.symbol) ? terms.symbol : terms.symbol?.toUpperCase();
    confirmDone(await send("POST", "/api/desk/orders", { ...terms, symbol }), "Conditional accepted");
    form.elements.qty.value = form.elements.limit.value = "";
    if (form.contains(document.activeElement)) document.activeElement.blur(); // frees the shortcut keys
  });
  return form;
}

function offerSponsors(form, sponsors) {
  if (!sponsors.length || form.elements.sponsor) return;
  const options = sponsors.length > 1 ? [["", "Choose at firm-up"], ...sponsors] : sponsors;
  form.querySelector("details").before(field("sponsor", "Sponsor", { options, wide: true }));
}

function quoteTable(symbols, pick) {
  const price = (name) => (each) => (each.halted ? name === "ask" && badge("Halted", "bad") : each[name]);
  return table(symbols, [
    ["Symbol", (each) => button(each.symbol, () => pick(each.symbol), "link")],
    ["Rules", (each) => soft(each.rulebook)],
    ["Bid", price("bid"), "number"],
    ["Ask", price("ask"), "number"],
  ], "No symbols are listed.", (each) => each.symbol);
}

function orderTable(orders, desk) {
  const url = (order) => path`/api/desk/orders/${order.ticket_id}`;
  const change = (order) => ask({
    title: `Change: ${order.side} ${count(order.qty)} ${order.symbol}`,
    fields: [
      field("qty", "Total quantity", { type: "shares", value: order.qty, required: true }),
      field("limit", "Limit", { value: order.limit, placeholder: "Market" }),
      field("min_qty", "Minimum quantity", { type: "shares", value: order.min_qty }),
    ],
    verb: "Change order",
    action: (terms) => send("PATCH", url(order), terms),
    done: "Order changed",
    within: desk,
  });
  const state = (order) => {
    const [label, tone] = STATES[order.state] ?? [capital(order.state)];
    return [badge(label, tone), order.text && h("small", order.text)];
  };
  const actions = (order) => order.state === "open" && [
    button("Change", () => change(order)),
    button("Cancel", () => attempt(send("DELETE", url(order)), "Order cancelled"), "danger"),
  ];
  return table(orders, [
    ["Time", (order) => soft(clock(order.time))],
    ["Order", (order) => [side(order.side), " ", h("b", order.symbol)]],
    ["Type", (order) => ({ manual: "Conditional", algo: "Algo" })[order.conditional] ?? "Firm-up"],
    ["Quantity", (order) => count(order.qty), "number"],
    ["Limit", (order) => order.limit ?? soft(order.peg ? `${capital(order.peg)} peg` : "Market"), "number"],
    ["Filled", (order) => count(order.filled_qty || null), "number"],
    ["Status", state],
    ["", actions, "actions"],
  ], "No orders today. Send a conditional to look for a block.", (order) => order.ticket_id);
}

function fillTable(fills) {
  return table(fills, [
    ["Time", (fill) => soft(clock(fill.time))],
    ["Fill", (fill) => [side(fill.side), " ", h("b", fill.symbol), " ", fill.status !== "new" && badge(capital(fill.status), "bad")]],
    ["Quantity", (fill) => count(fill.qty), "number"],
    ["Price", (fill) => fill.price, "number"],
    ["Value", (fill) => dollars(fill.value), "number"],
    ["Contra broker", (fill) => fill.contra_broker || null, "number"],
  ], "No fills today.");
}

function standingView({ rates, suspensions, shut_off_by }) {
  const curbs = suspensions.map((each) => {
    const scope = [each.symbol, each.rulebook].filter(Boolean).join(", ");
    const from = Date.parse(each.from) > Date.now() ? ` from ${moment(each.from)}` : "";
    return h("p.notice", h("b", `Suspended${scope && ` in ${scope}`}${from}: `), each.reason);
  });
  if (shut_off_by.length) curbs.push(h("p.notice", `Shut off by sponsor ${shut_off_by.join(", ")}.`));
  // Of the counts under one rulebook, the one with the least room decides.
  const tightest = new Map();
  for (const rate of rates.toSorted((a, b) => a.room - b.room)) {
    const name = rate.scope === "symbol" ? `${rate.rulebook} · ${rate.name}` : rate.rulebook;
    if (!tightest.has(name) && rate.counted) tightest.set(name, rate);
  }
  const parts = [...tightest.keys()].sort().map((name) => {
    const rate = tightest.get(name);
    const room = rate.room ? `Room for ${plural(rate.room, "more fall-down")}` : "No room for a fall-down";
    return h(
      "div.padded.standing",
      h("div.pair", h("span", h("b", name), h("br"), soft(`${rate.firm_ups} of ${rate.counted} firmed up`)),
        h("span.figure", rate.percent == null ? "–" : `${rate.percent}%`)),
      meter(Number(rate.percent), rateTone(rate), rate.threshold_percent),
      soft(`${room} before suspension. The threshold is ${rate.threshold_percent}%.`),
    );
  });
  return [curbs, parts.length ? parts : empty("No invitation has counted yet today.")];
}
