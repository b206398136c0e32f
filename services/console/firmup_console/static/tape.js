import { get, live, path, query, send } from "./api.js";
import { badge, button, card, empty, h, heading, show, soft, table, tiles } from "./dom.js";
import { capital, clock, count, side, today } from "./format.js";
import { ask, field, onSubmit, reason, values } from "./forms.js";

const TONES = { busted: "bad", rejected: "bad", "timed-out": "bad", corrected: "warn", indicative: "warn", invited: "warn",
  new: "good", trade: "good", filled: "good", answered: "good", accepted: "info", matched: "info" };
const storyLink = (order, text) => h("a", { href: `#story${query({ order_id: order.order_id })}`, title: "This order’s story" }, text);
const party = (order) => [storyLink(order, order.session), soft(` ${order.broker}`)];
const named = (trade) => `${count(trade.qty)} ${trade.symbol} at ${trade.price}`;

const bust = (trade) => ask({
  title: `Bust ${named(trade)}`,
  about: "This cannot be undone. Both parties, the prints, the regulator and the CDS file follow.",
  fields: [reason()],
  verb: "Bust trade",
  danger: true,
  action: (given) => send("POST", path`/api/trades/${trade.trade_id}/bust`, { ...given, revision: trade.revision }),
  done: "Trade busted",
});

const correct = (trade) => ask({
  title: `Correct ${named(trade)}`,
  about: "The quantity can only go down. Shares taken back do not reopen.",
  fields: [
    field("qty", "Quantity", { type: "shares", value: trade.qty, required: true }),
    field("price", "Price", { value: trade.price, required: true }),
    reason(),
  ],
  verb: "Correct trade",
  action: (given) => send("POST", path`/api/trades/${trade.trade_id}/correction`, { ...given, revision: trade.revision }),
  done: "Trade corrected",
});

export function tapePage({ me, signal }) {
  const filter = h(
    "form.row",
    { onchange: () => dispatchEvent(new Event("changed")), onsubmit: (event) => event.preventDefault() },
    h("input", { name: "symbol", placeholder: "All symbols", "aria-label": "Symbol", size: 12 }),
    h("input", { name: "day", type: "date", value: today(), "aria-label": "Day" }),
  );
  const actions = (trade) => me.role === "operator" && ["new", "corrected"].includes(trade.status) && [
    button("Correct", () => correct(trade)),
    button("Bust", () => bust(trade), "danger"),
  ];
  const status = (trade) => [
    badge(trade.status === "new" ? "Done" : capital(trade.status), TONES[trade.status]),
    trade.reason && h("small", `${trade.amended_by || "The venue"}: ${trade.reason}`),
  ];
  const draw = (trades) => table(trades, [
    ["Time", (trade) => soft(clock(trade.time))],
    ["Symbol", (trade) => h("b", trade.symbol)],
    ["Quantity", (trade) => count(trade.qty), "number"],
    ["Price", (trade) => trade.price, "number"],
    ["Buyer", (trade) => party(trade.buyer)],
    ["Seller", (trade) => party(trade.seller)],
    ["Book", (trade) => trade.book],
    ["Trade ID", (trade) => h("code", trade.trade_id)],
    ["Status", status],
    ["", actions, "actions"],
  ], "No trades on this day.", (trade) => trade.trade_id);
  return [
    heading("Tape", "The day’s newest 100 trades. Follow a party to its order’s story."),
    live(signal, () => get(`/api/trades${query(values(filter))}`), [["Trades", draw, filter]], 3000),
  ];
}

export function storyPage({ parameters }) {
  const body = h("div", empty("Give an order’s ID, or follow a party from the tape."));
  const form = h(
    "form.fields.padded.search",
    field("by", "Find by", { options: [["order_id", "OrderID"], ["cl_ord_id", "ClOrdID"]] }),
    field("id", "ID", { required: true, value: parameters.order_id }),
    field("session", "Session, for a ClOrdID", { placeholder: "Any" }),
    field("day", "Day, for a ClOrdID", { type: "date" }),
    h("button.primary", "Find"),
  );
  const find = async ({ by, id, ...more }) => {
    show(body, empty("Searching the log…"));
    try {
      show(body, storyView(await get(`/api/story${query({ [by]: id, ...more })}`)));
    } catch (error) {
      show(body, empty("Nothing to show."));
      throw error;
    }
  };
  const run = onSubmit(form, find);
  if (parameters.order_id) run(find);
  return [heading("Order story", "All that happened to one order, and whom it met."), h("div.card", form), card("Story", body)];
}

function storyView({ order, steps, whole, answer }) {
  const other = (each) => h("div", storyLink(each, `${each.session}: ${each.side} ${count(each.qty)}`));
  return [
    !whole && h("p.notice.warn", "The log no longer holds this order’s entry, so the story starts late."),
    tiles({
      Order: [side(order.side), ` ${count(order.qty)} ${order.symbol}`],
      Type: order.conditional ? `${capital(order.conditional)} conditional` : order.cross.toUpperCase() || "Firm",
      Session: order.session,
      Broker: order.broker || "Not chosen",
      Trader: order.trader,
    }),
    table(steps, [
      ["Time", (step) => soft(step.time.slice(0, 23).replace("T", " "))],
      ["Step", (step) => badge(capital(step.kind), TONES[step.kind])],
      ["What happened", (step) => step.text, "text"],
      ["Contra", (step) => (step.related.length ? step.related.map(other) : null)],
      ["Quote", (step) => (step.bid || step.ask) && `${step.bid ?? "–"} / ${step.ask ?? "–"}`, "number"],
    ], "No steps."),
    answer && h("p.padded", "Its invitation was answered by ", storyLink(answer, `${answer.side} ${count(answer.qty)} ${answer.symbol}`), "."),
  ];
}
