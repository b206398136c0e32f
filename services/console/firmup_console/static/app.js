import { get, send, useLogin } from "./api.js";
import { brand, button, h, toast } from "./dom.js";
import { field, onSubmit } from "./forms.js";
import { limitsPage } from "./limits.js";
import { marketPage } from "./market.js";
import { ratesPage, suspensionsPage } from "./oversight.js";
import { filesPage, reportsPage, reviewPage } from "./reports.js";
import { healthPage, sessionsPage } from "./system.js";
import { storyPage, tapePage } from "./tape.js";
import { traderPage } from "./trader.js";

const STAFF = ["operator", "compliance"];
const FIRMS = [...STAFF, "subscriber"];
// This only arranges the menu. The API decides what each role may see.
const PAGES = [
  ["desk", "Desk", traderPage, ["trader"]],
  ["health", "Health", healthPage, STAFF],
  ["limits", "Limits", limitsPage, FIRMS],
  ["sessions", "Sessions", sessionsPage, FIRMS],
  ["market", "Market", marketPage, STAFF],
  ["tape", "Tape", tapePage, STAFF],
  ["story", "Order story", storyPage, STAFF],
  ["rates", "Firm-up rates", ratesPage, FIRMS],
  ["suspensions", "Suspensions", suspensionsPage, FIRMS],
  ["review", "Review", reviewPage, STAFF],
  ["reports", "Reports", reportsPage, FIRMS],
  ["files", "End of day", filesPage, STAFF],
];

const app = document.getElementById("app");
let me = null;
let page = new AbortController();

function route() {
  page.abort();
  page = new AbortController();
  const [wanted, search] = location.hash.slice(1).split("?");
  const pages = PAGES.filter(([, , , roles]) => roles.includes(me.role));
  const [current, title, draw] = pages.find(([name]) => name === wanted) ?? pages[0];
  const links = pages.map(([name, label]) => h("a", { href: `#${name}`, "aria-current": name === current && "page" }, label));
  const place = [me.role, me.broker && `broker ${me.broker}`, me.session].filter((part) => part && part !== me.name);
  const who = h("span", h("b", me.name), place.map((part) => ` · ${part}`));
  document.title = `${title} · firmup`;
  app.replaceChildren(
    h("header.top", brand(), h("nav", links), h("a", { href: "/docs", target: "_blank" }, "API"), who, button("Log out", logOut)),
    h("main", draw({ me, signal: page.signal, parameters: Object.fromEntries(new URLSearchParams(search)) })),
  );
}

function enter(user) {
  useLogin((me = user));
  route();
}

function logOut() {
  send("POST", "/api/logout").then(() => showLogin(), (error) => toast(`Still logged in: ${error.message}`, "bad"));
}

function showLogin(why = "") {
  page.abort();
  me = null;
  useLogin({ csrf_token: "" });
  const form = h(
    "form.fields",
    h("div.wide", brand()),
    h("p.soft.wide", "A Canadian dark pool for block trades."),
    why && h("p.notice.warn.wide", why),
    field("name", "Name", { wide: true, required: true, autocomplete: "username" }),
    field("password", "Password", { wide: true, required: true, type: "password", autocomplete: "current-password" }),
    h("button.primary.wide", "Log in"),
  );
  onSubmit(form, async (credentials) => enter(await send("POST", "/login", credentials)));
  document.title = "Log in · firmup";
  app.replaceChildren(h("div.card.login", form));
  form.elements.name.focus();
}

addEventListener("hashchange", () => me && route());
addEventListener("logged-out", () => showLogin("Your login has ended. Log in again."));
get("/api/me").then(enter, (error) => showLogin(error.status === 401 ? "" : `The venue is not ready: ${error.message}.`));
