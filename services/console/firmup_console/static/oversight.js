import { get, live, path, send } from "./api.js";
import { badge, button, h, heading, meter, soft, table, tiles, toast } from "./dom.js";
import { capital, count, moment, newestFirst, rateTone } from "./format.js";
import { ask, field, reason } from "./forms.js";

const EFFECTS = { reject: "Conditionals rejected", mute: "Never invited", kill: "Kill switch" };
const MAX_NOTES = 200;

function chart(rates, name, ...more) {
  const worstFirst = rates.toSorted((a, b) => Number(a.percent ?? 101) - Number(b.percent ?? 101));
  return h("div.chart", table(worstFirst, [
    ["Who", name],
    ["Rate and threshold", (rate) => meter(Number(rate.percent), rateTone(rate), rate.threshold_percent)],
    ["Rate", (rate) => rate.percent && h("b", `${rate.percent}%`), "number"],
    ["Firm-ups", (rate) => `${count(rate.firm_ups)} of ${count(rate.counted)}`, "number"],
    ...more,
  ], "Nobody has been invited today.", (rate) => [rate.participant, rate.rulebook, rate.scope, rate.name].join()));
}

export function ratesPage({ signal }) {
  const whole = (rates) => rates.filter((rate) => rate.scope === "participant");
  const totals = (rates) => {
    const sum = (name) => whole(rates).reduce((total, rate) => total + rate[name], 0);
    return tiles({
      Invitations: count(sum("invitations")),
      "Firm-ups": count(sum("firm_ups")),
      "Fall-downs": count(sum("fall_downs")),
      "Firm-up rate": sum("counted") ? `${(Math.floor((1000 * sum("firm_ups")) / sum("counted")) / 10).toFixed(1)}%` : "–",
    });
  };
  const invited = (rates) => rates.filter((rate) => rate.invitations);
  const [summary, ...charts] = live(signal, () => get("/api/firm-up-rates"), [
    ["Today", totals],
    ["By participant", (rates) => chart(invited(whole(rates)), (rate) => [h("b", rate.participant), soft(` ${rate.rulebook}`)])],
    ["The counts that are judged", (rates) => chart(
      invited(rates).filter((rate) => rate.room != null),
      (rate) => [h("b", rate.name), h("small", `${rate.scope} of ${rate.participant} · ${rate.rulebook}`)],
      ["Room", (rate) => rate.room, "number"],
    )],
  ]);
  const about = "The lowest first. The mark is the threshold; room is how many more fall-downs cause no breach.";
  return [heading("Firm-up rates", about), summary, h("div.halves", charts)];
}

export const notes = (rows, whenEmpty) => table(newestFirst(rows).slice(0, MAX_NOTES), [
  ["Time", (note) => soft(moment(note.time))],
  ["Participant", (note) => h("b", note.participant)],
  ["What", (note) => [note.text, h("small", [capital(note.kind), note.by && `by ${note.by}`].filter(Boolean).join(" "))], "text"],
], whenEmpty);

const scope = (each) =>
  ["rulebook", "symbol", "trader", "session"].filter((name) => each[name]).map((name) => `${name} ${each[name]}`).join(", ") || "everything";

async function suspend() {
  const participants = await get("/api/participants");
  ask({
    title: "Suspend",
    about: "New conditionals are rejected. Firm orders, cancels and answers to open invitations still go through.",
    fields: [
      field("participant", "Participant", { options: [["", "Choose…"], ...participants.map((each) => each.participant)], required: true }),
      field("symbol", "Symbol", { placeholder: "All" }),
      field("trader", "Trader ID", { placeholder: "All" }),
      field("session", "Session", { placeholder: "All" }),
      field("until", "Until, in your own time zone (empty: until reinstated)", { type: "datetime-local", wide: true }),
      reason(),
    ],
    verb: "Suspend participant",
    danger: true,
    action: (given) => send("POST", "/api/suspensions", { ...given, until: given.until && new Date(given.until).toISOString() }),
    done: "Suspended",
  });
}

const lift = ({ participant, suspension_id }) => ask({
  title: `Reinstate ${participant}`,
  fields: [reason()],
  verb: "Lift suspension",
  action: (given) => send("POST", "/api/reinstatements", { ...given, participant, suspension_id }),
  done: "Reinstated",
});

const decide = ({ breach_id, participant, reason: why }, confirm) => ask({
  title: confirm ? `Suspend ${participant}` : `Dismiss the breach by ${participant}`,
  about: why,
  fields: [reason(!confirm)],
  verb: confirm ? "Confirm suspension" : "Dismiss breach",
  danger: confirm,
  action: (given) => send("POST", path`/api/breaches/${breach_id}`, { ...given, participant, confirm }),
  done: confirm ? "Suspended" : "Dismissed",
});

export function suspensionsPage({ me, signal }) {
  const staff = !me.broker;
  const all = (standings, list) => standings.flatMap((standing) => standing[list]);
  const columns = [
    ["Since", (each) => soft(moment(each.from ?? each.time))],
    ["Participant", (each) => h("b", each.participant || each.broker)],
    ["Effect", (each) => [badge(EFFECTS[each.effect], each.lifted ? "" : "bad"), h("small", capital(scope(each)))]],
    ["Why", (each) => [each.reason, h("small", `by ${each.by}`)], "text"],
  ];
  const until = ["Until", (each) => moment(each.until) ?? "Further notice"];
  const breaches = (standings) => table(
    all(standings, "breaches").map(({ breach_id, suspension }) => ({ breach_id, ...suspension })),
    [...columns, until, ["", (each) => staff && [button("Dismiss", () => decide(each, false)), button("Confirm", () => decide(each, true), "danger")], "actions"]],
    "No breach waits for a decision.",
  );
  const current = (standings) => table(
    newestFirst(all(standings, "suspensions")),
    [...columns, until, ["", (each) => staff && each.effect !== "kill" && button("Reinstate", () => lift(each)), "actions"]],
    "Nobody is suspended.",
  );
  const ended = (each) => [moment(each.lifted ?? each.until), each.lifted && h("small", `${each.lifted_by}: ${each.lifted_reason}`)];
  const [waiting, inForce, past, ...records] = live(signal, () => get("/api/standings"), [
    ["Breaches to decide", breaches],
    ["In force", current],
    ["Ended", (standings) => table(newestFirst(all(standings, "past_suspensions")), [...columns, ["Ended", ended]], "None has ended.")],
    ["Alerts", (standings) => notes(all(standings, "alerts"), "No alerts.")],
    ["Audit trail", (standings) => notes(all(standings, "audit"), "Nothing has been changed.")],
  ]);
  const start = () => suspend().catch((error) => toast(capital(error.message), "bad"));
  return [
    heading("Suspensions", "Who may not send conditionals, by whose decision, and why.", staff && button("Suspend…", start, "primary")),
    waiting, inForce, past, h("div.halves", records),
  ];
}
