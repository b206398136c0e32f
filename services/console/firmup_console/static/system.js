import { get, live } from "./api.js";
import { badge, h, heading, soft, table, tiles } from "./dom.js";
import { capital, count, moment } from "./format.js";

const state = (problem) => (problem ? badge(capital(problem), "bad") : badge("Working", "good"));

export function healthPage({ signal }) {
  const summary = (services) => {
    const replicas = services.flatMap((service) => service.replicas);
    const down = services.filter((service) => service.problem);
    return [
      down.map((service) => h("p.notice", h("b", service.service), `: ${service.problem}`)),
      tiles({
        Venue: down.length ? h("span.sell", "Impaired") : h("span.buy", "Working"),
        "Services and servers": `${services.length - down.length} of ${services.length}`,
        "Replicas working": `${replicas.filter((each) => !each.problem).length} of ${replicas.length}`,
        "Records behind": count(replicas.reduce((sum, each) => sum + each.lag, 0)),
      }),
    ];
  };
  const replicas = (services) => table(
    services.flatMap(({ service, problem, replicas }) => (replicas.length ? replicas : [{ problem }]).map((each) => ({ service, ...each }))),
    [
      ["Service", (each) => h("b", each.service)],
      ["Replica", (each) => each.replica],
      ["State", (each) => state(each.problem)],
      ["Partitions", (each) => each.partitions?.join(", ") || null],
      ["Lag (records)", (each) => count(each.lag), "number"],
      ["Health and metrics", (each) => each.health_address && h("code", each.health_address), "number"],
    ],
    "No service has been heard from.",
  );
  return [
    heading("Health", "What each replica says of itself, every second."),
    live(signal, () => get("/api/services"), [["Now", summary], ["Replicas", replicas]]),
  ];
}

export function sessionsPage({ me, signal }) {
  const owner = (each) =>
    each.sponsored_user ? [each.sponsored_user, soft(` sponsored by ${each.sponsors.join(", ")}`)] : each.broker && `Broker ${each.broker}`;
  const draw = (sessions) => table(sessions.toSorted((a, b) => !a.connection - !b.connection), [
    ["CompID", (each) => h("b", each.comp_id)],
    ["Owner", owner],
    ["Role", (each) => capital(each.role)],
    ["Classes", (each) => (each.role === "trading" ? each.classes.join(", ") : null)],
    ["State", (each) => (each.connection ? badge("Logged on", "good") : badge("Away"))],
    ["Version", (each) => each.connection?.fix],
    ["From", (each) => each.connection?.address],
    ["Since", (each) => moment(each.connection?.since)],
    ["Gateway", (each) => each.connection?.gateway, "number"],
    ["Next in", (each) => count(each.connection?.next_in || null), "number"],
    ["Next out", (each) => count(each.connection?.next_out || null), "number"],
  ], "No FIX session is configured.", (each) => each.comp_id);
  return [
    heading("FIX sessions", me.broker ? "Your firm’s sessions, and its sponsored users’." : "Every configured session. Times are Toronto’s."),
    live(signal, () => get("/api/sessions"), [["Sessions", draw]]),
  ];
}
