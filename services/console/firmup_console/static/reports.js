import { get, live, path, send } from "./api.js";
import { badge, button, empty, h, heading, meter, soft, table, toast } from "./dom.js";
import { bytes, capital, count, moment, plural, today } from "./format.js";
import { ask, field, reason } from "./forms.js";

const SLOW_MS = 5000;
const FILES = { prints: "Prints", regulatory: "Regulatory feed", cds: "CDS trades" };

function reportTable(files, whenEmpty) {
  const reports = [...Map.groupBy(files, (file) => [file.period, file.participant, file.kind].join()).values()];
  const link = (file) => {
    const href = file.participant ? path`/api/reports/${file.participant}/${file.name}` : path`/api/reviews/${file.name}`;
    const part = file.name.match(/-([a-z]+)\.csv$/)?.[1] ?? "detail";
    return h("a", { href, target: "_blank" }, file.name.endsWith(".html") ? "Open page" : `${capital(part)} CSV`);
  };
  return table(reports.sort(([a], [b]) => b.period.localeCompare(a.period)), [
    ["Period", ([file]) => h("b", file.period)],
    ["Report", ([file]) => capital(file.kind)],
    ["Participant", ([file]) => file.participant || "All subscribers"],
    ["", (report) => report.map(link), "actions.links"],
  ], whenEmpty);
}

async function makeReport() {
  const participants = await get("/api/participants");
  ask({
    title: "Make a report",
    fields: [
      field("participant", "Participant", { options: participants.map((each) => each.participant) }),
      field("kind", "Report", { options: [["daily", "Daily"], ["quarterly", "Quarterly score"]] }),
      field("period", "Period, such as 2026-03-31 or 2026-Q1", { wide: true, placeholder: "The one now running" }),
    ],
    verb: "Make report",
    action: (given) => send("POST", "/api/reports", given),
    done: "Report made",
  });
}

export function reportsPage({ signal }) {
  const scores = (quarters) => table(quarters.flatMap(({ traders, ...quarter }) => traders.map((each) => ({ ...quarter, ...each }))).reverse(), [
    ["Quarter", (each) => h("b", each.period)],
    ["Participant", (each) => each.participant],
    ["Trader ID", (each) => each.trader],
    ["Rulebook", (each) => each.rulebook],
    ["Conditional shares", (each) => count(each.conditional_shares), "number"],
    ["Firmed up", (each) => count(each.firmed_shares), "number"],
    ["Score", (each) => each.percent && badge(`${each.percent}%`, Number(each.percent) < each.threshold_percent ? "bad" : "good"), "number"],
    ["Days below", (each) => each.days_below, "number"],
  ], "No scores yet. They are added when a day ends.");
  const files = (all) => reportTable(all.filter((file) => file.participant), "No reports yet. They are made after the close, or on demand.");
  const start = () => makeReport().catch((error) => toast(capital(error.message), "bad"));
  return [
    heading("Reports", "Each day’s invitations, firm-ups and trades, and the quarterly scores.", button("Make a report…", start, "primary")),
    live(signal, () => get("/api/reports"), [["Daily and quarterly reports", files]], SLOW_MS),
    live(signal, () => get("/api/quarterly-scores"), [["Quarterly scores", scores]], SLOW_MS),
  ];
}

export function reviewPage({ signal }) {
  const run = () => ask({
    title: "Run the review",
    about: "A review made on demand bars nobody.",
    fields: [field("period", "Month", { type: "month", value: today().slice(0, 7), wide: true })],
    verb: "Run review",
    action: (given) => send("POST", "/api/reports", { ...given, kind: "review" }),
    done: "Review made",
  });
  const rankings = (reviews) => {
    const review = reviews.at(-1);
    if (!review) return empty("No review yet. One runs as each month ends, or on demand.");
    const made = h("p.padded", h("b", review.period), " ", review.final ? badge("Final", "good") : badge("On demand"), soft(` made ${moment(review.made)}`));
    return [made, h("div.chart", table(review.rankings, [
      ["Subscriber", (each) => [h("b", each.participant), soft(` ${each.rulebook}`)]],
      ["Firm-up rate", (each) => meter(Number(each.percent), each.quartile === 4 ? "warn" : "")],
      ["Rate", (each) => h("b", `${each.percent}%`), "number"],
      ["Firm-ups", (each) => `${count(each.firm_ups)} of ${count(each.counted)}`, "number"],
      ["Quartile", (each) => each.quartile || null, "number"],
      ["Periods in the lowest", (each) => each.periods_in_lowest, "number"],
      ["", (each) => each.up_for_review && badge("Up for review", "bad"), "actions"],
    ], "Nobody was invited in this period."))];
  };
  const findings = (reviews) => table(reviews.at(-1)?.findings ?? [], [
    ["Subscriber", (each) => h("b", each.participant)],
    ["Who", (each) => `${capital(each.scope)} ${each.name}`],
    ["Finding", (each) => each.text, "text"],
  ], "No findings.");
  const [ranked, found] = live(signal, () => get("/api/reviews"), [["Latest quartiles", rankings], ["Findings", findings]], SLOW_MS);
  const past = (files) => reportTable(files.filter((file) => !file.participant), "No review has been made.");
  return [
    heading("Periodic review", "Subscribers ranked into quartiles by firm-up rate; 1 is the best.", button("Run the review…", run, "primary")),
    ranked,
    h("div.halves", found, live(signal, () => get("/api/reports"), [["All reviews", past]], SLOW_MS)),
  ];
}

export function filesPage({ me, signal }) {
  const make = () => ask({
    title: "Make a day’s files",
    about: "They hold everything up to now, and replace the day’s earlier files.",
    fields: [field("day", "Day", { type: "date", value: today(), required: true, wide: true })],
    verb: "Make files",
    action: ({ day }) => send("POST", path`/api/files/${day}`),
    done: "Files made",
  });
  const settle = () => ask({
    title: "Special settlement",
    about: "A listing market’s direction for one symbol and trade date. Files that are out are made again.",
    fields: [
      field("symbol", "Symbol", { required: true, wide: true }),
      field("trade_date", "Trade date", { type: "date", value: today(), required: true }),
      field("settlement_date", "Settles on (empty: withdraw)", { type: "date" }),
      reason(),
    ],
    verb: "Record direction",
    action: (given) => send("PUT", "/api/special-settlements", given),
    done: "Direction recorded",
  });
  const draw = (days) => table(days.flatMap(({ day, files }) => files.map((file) => ({ day, ...file }))), [
    ["Day", (file) => h("b", file.day)],
    ["File", (file) => FILES[file.kind]],
    ["Holds", (file) => plural(file.records, "record"), "number"],
    ["Size", (file) => bytes(file.size), "number"],
    ["SHA-256", (file) => h("code", file.sha256)],
    ["", (file) => h("a", { href: path`/api/files/${file.day}/${file.kind}` }, file.name), "actions"],
  ], "No files yet. They are made after the close, or on demand.");
  return [
    heading("End-of-day files", "Prints, the regulator’s file and the trades for CDS, in this venue’s own layouts.",
      me.role === "operator" && button("Special settlement…", settle), button("Make files…", make, "primary")),
    live(signal, () => get("/api/files"), [["Files", draw]], SLOW_MS),
  ];
}
