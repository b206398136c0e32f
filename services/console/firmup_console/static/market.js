import { get, live, path, send } from "./api.js";
import { badge, button, h, heading, table } from "./dom.js";
import { count } from "./format.js";
import { ask, field } from "./forms.js";

function state({ halted, midpoint, bid, ask: offer }) {
  if (halted) return badge("Halted", "bad");
  if (midpoint) return badge("Quoted", "good");
  if (bid && offer) return badge(bid === offer ? "Locked" : "Crossed", "warn");
  return bid || offer ? badge("One-sided", "warn") : badge("No quote");
}

const halt = ({ symbol, halted }) => ask({
  title: `${halted ? "Resume" : "Halt"} ${symbol}`,
  about: halted ? "Resting orders seek contras again at once." : "Nothing trades and nobody is invited. Orders are still accepted, and rest.",
  verb: halted ? "Resume trading" : "Halt trading",
  danger: !halted,
  action: () => send("POST", "/api/halts", { symbol, halted: !halted }),
  done: `${symbol} ${halted ? "resumed" : "halted"}`,
});

const quote = ({ symbol, bid, ask: offer }) => ask({
  title: `Quote ${symbol}`,
  about: "This replaces one market’s quote, and orders trade on it at once.",
  fields: [
    field("market", "Market", { required: true, wide: true }),
    field("bid", "Bid", { value: bid, placeholder: "Empty" }),
    field("ask", "Ask", { value: offer, placeholder: "Empty" }),
  ],
  verb: "Send quote",
  action: (given) => send("POST", "/api/quotes", { symbol, ...given }),
  done: "Quote sent",
});

const define = (me, listed = {}) => ask({
  title: listed.symbol ? `Change ${listed.symbol}` : "Add a symbol",
  fields: [
    field("symbol", "Symbol", { value: listed.symbol, required: true, readonly: Boolean(listed.symbol) }),
    field("rulebook", "Rulebook", { options: [["", "The venue’s default"], ...me.rulebooks].slice(listed.symbol ? 1 : 0), value: listed.rulebook }),
    field("previous_close", "Previous close", { value: listed.previous_close, required: true }),
    field("average_daily_volume", "Average daily volume", { type: "shares", value: listed.average_daily_volume }),
  ],
  verb: "Save",
  action: ({ symbol, ...terms }) => send("PUT", path`/api/symbols/${symbol}`, terms),
  done: "Symbol saved",
});

export function marketPage({ me, signal }) {
  const operator = me.role === "operator";
  const actions = (each) => operator && [
    button("Quote", () => quote(each)),
    button("Change", () => define(me, each)),
    button(each.halted ? "Resume" : "Halt", () => halt(each), each.halted ? "" : "danger"),
  ];
  const draw = (symbols) => table(symbols, [
    ["Symbol", (each) => h("b", each.symbol)],
    ["Rulebook", (each) => each.rulebook],
    ["State", state],
    ["Bid", (each) => each.bid, "number"],
    ["Ask", (each) => each.ask, "number"],
    ["Midpoint", (each) => each.midpoint, "number"],
    ["Previous close", (each) => each.previous_close, "number"],
    ["Board lot", (each) => count(each.board_lot), "number"],
    ["", actions, "actions"],
  ], "No symbols are listed.", (each) => each.symbol);
  return [
    heading("Market", "The consolidated best bid and offer, and halts.", operator && button("Add a symbol", () => define(me), "primary")),
    live(signal, () => get("/api/symbols"), [["Symbols", draw]], 1000),
  ];
}
