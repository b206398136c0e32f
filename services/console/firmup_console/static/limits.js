import { get, live, path, send } from "./api.js";
import { badge, button, empty, h, heading, meter, soft } from "./dom.js";
import { capital, count, dollars, today } from "./format.js";
import { ask, field, reason } from "./forms.js";
import { notes } from "./oversight.js";

const DAILY = { daily_buy_value: "Buys", daily_sell_value: "Sells", daily_gross_value: "Gross" };
const nameOf = ({ broker, sponsored_user }) => (sponsored_user ? `${sponsored_user} under ${broker}` : `Broker ${broker}`);
const put = ({ broker, sponsored_user }, what, body) =>
  send("PUT", path`/api/accounts/${broker}/${what}`, { ...body, sponsored_user: sponsored_user || null });
const pair = (name, value) => h("div.pair", soft(name), h("span.text", value));

function setLimits(account) {
  const limit = (name, label, type) => field(name, label, { type, value: account.limits[name], placeholder: "No limit" });
  ask({
    title: `Limits: ${nameOf(account)}`,
    about: `Daily limits count open orders plus traded value.${account.sponsored_user && " Without any limit, a sponsored user has no access."}`,
    fields: [
      limit("max_order_shares", "Largest order (shares)", "shares"),
      limit("max_order_value", "Largest order ($)"),
      limit("price_band_percent", "Price band around the quote (%)"),
      ...Object.entries(DAILY).map(([name, label]) => limit(name, `Daily ${label.toLowerCase()} ($)`)),
      reason(false),
    ],
    verb: "Save limits",
    action: (given) => put(account, "limits", given),
    done: "Limits saved",
  });
}

function setAgreement(account) {
  const known = account.sponsorship ?? { signed: today() };
  const day = (name, label, required) => field(name, label, { type: "date", value: known[name], required });
  ask({
    title: `Agreement: ${nameOf(account)}`,
    fields: [
      day("signed", "Signed", true),
      day("review_due", "Review due (empty: in a year)"),
      field("foreign_dealer", "Foreign dealer in between", { value: known.foreign_dealer, placeholder: "None" }),
      field("dealer_lei", "Its LEI", { value: known.dealer_lei }),
      day("ends", "Ends (access stops that day)"),
      reason(false),
    ],
    verb: "Save agreement",
    action: (given) => put(account, "sponsorship", { ...given, foreign_dealer: given.foreign_dealer ?? "", dealer_lei: given.dealer_lei ?? "" }),
    done: "Agreement saved",
  });
}

const killSwitch = (account) => ask({
  title: `${account.killed ? "Restore" : "Shut off"}: ${nameOf(account)}`,
  about: account.killed ? "New orders pass again. Cancelled ones stay cancelled." : "Every open order is cancelled, and new ones are refused until you restore access.",
  fields: [reason(false)],
  verb: account.killed ? "Restore access" : "Shut off now",
  danger: !account.killed,
  action: (given) => put(account, "kill-switch", { ...given, engaged: !account.killed }),
  done: account.killed ? "Access restored" : "Shut off",
});

function accountView(account, mayChange) {
  const { limits, usage, sponsorship } = account;
  const used = ([name, label]) => {
    const percent = limits[name] == null ? 0 : (100 * Number(usage[name])) / Number(limits[name]) || 0;
    return [
      pair(label, [h("b", dollars(usage[name])), soft(limits[name] == null ? ", no limit" : ` of ${dollars(limits[name])}`)]),
      limits[name] != null && meter(percent, percent >= 95 ? "bad" : percent >= 80 ? "warn" : ""),
    ];
  };
  const overdue = sponsorship?.review_due < today();
  const agreement = sponsorship
    ? [
      pair("Signed", sponsorship.signed),
      pair("Review due", overdue ? badge(`Overdue: ${sponsorship.review_due}`, "warn") : sponsorship.review_due),
      sponsorship.foreign_dealer && pair("Foreign dealer", `${sponsorship.foreign_dealer} (${sponsorship.dealer_lei})`),
      sponsorship.ends && pair("Ends", sponsorship.ends),
    ]
    : soft("None on record.");
  const state = account.killed ? badge("Shut off", "bad") : account.barred ? badge("No access", "warn") : badge("Has access", "good");
  return [
    h(
      "div.heading.account-heading",
      { "data-key": nameOf(account), role: "group", "aria-label": nameOf(account) },
      h("div.row", h("h2", nameOf(account)), state, soft(capital(account.barred))),
      mayChange && [
        account.sponsored_user && button("Agreement", () => setAgreement(account)),
        button("Set limits", () => setLimits(account)),
        button(account.killed ? "Restore" : "Kill switch", () => killSwitch(account), account.killed ? "" : "danger"),
      ],
    ),
    h(
      "div.account",
      h("div", h("h3", "Open plus traded today"), Object.entries(DAILY).map(used)),
      h(
        "div",
        h("h3", "Each order"),
        pair("Most shares", count(limits.max_order_shares) ?? "No limit"),
        pair("Most value", dollars(limits.max_order_value) ?? "No limit"),
        pair("Price band", limits.price_band_percent == null ? "No limit" : `${limits.price_band_percent}%`),
      ),
      account.sponsored_user && h("div", h("h3", "Agreement"), agreement),
    ),
  ];
}

export function limitsPage({ me, signal }) {
  const draw = (accounts) =>
    accounts.length ? accounts.map((account) => accountView(account, me.role !== "compliance")) : empty("No broker is configured.");
  const alerts = (standings) => notes(standings.flatMap((standing) => standing.alerts), "No alerts. One is raised as a daily limit comes near.");
  return [
    heading("Limits and access", "Checked before the book, across all sessions and gateways."),
    live(signal, () => get("/api/accounts"), [[me.broker ? "Your firm and its sponsored users" : "Brokers and sponsored users", draw]]),
    live(signal, () => get("/api/standings"), [["Alerts", alerts]]),
  ];
}
