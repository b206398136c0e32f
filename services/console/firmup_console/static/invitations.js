import { path, send } from "./api.js";
import { badge, button, h, meter, show, soft, toast } from "./dom.js";
import { count, side } from "./format.js";
import { confirmDone, field, onSubmit } from "./forms.js";

const FIELD_KEYS = { q: "qty", p: "limit", s: "sponsor" };
const SETTLE_MS = 400; // a key struck this soon after the first card changed was meant for something else
const key = (letter) => h("kbd", { "aria-hidden": "true" }, letter);

/** The open invitations, oldest first. The keys act on the first. */
export class Invitations {
  #cards = new Map();
  #quotes = new Map();
  #sponsors = [];
  #orders = [];
  #skewMs = 0;
  #title = document.title;
  #first = null;
  #firstSince = 0;
  #audio = null;
  #waiting = h(
    "div.empty",
    h("b", "No open invitation"),
    h("span", "When one of your conditionals meets a contra, it appears here with a sound."),
    h("span", key("F"), " firm up · ", key("D"), " decline · ", key("Q"), " quantity · ", key("P"), " price · ", key("S"), " sponsor"),
  );
  node = h("div.invitations", { "aria-live": "assertive" }, this.#waiting);

  constructor(signal) {
    const ticker = setInterval(() => this.#cards.size && this.#tick(), 100);
    signal.addEventListener("abort", () => {
      clearInterval(ticker);
      this.#audio?.close();
    });
    addEventListener("keydown", (event) => this.#onKey(event), { signal });
  }

  set sponsors(sponsors) {
    this.#sponsors = sponsors;
    for (const card of this.#cards.values()) this.#offerSponsors(card);
  }

  /** Deadlines are on the venue's clock, whatever this computer's says. */
  setClock(epochMs) {
    this.#skewMs = epochMs - Date.now();
  }

  setQuotes(symbols) {
    this.#quotes = new Map(symbols.map((each) => [each.symbol, each]));
  }

  setOrders(orders) {
    this.#orders = orders.filter((order) => order.state === "invited" && this.#leftMs(order) > 0).reverse();
    const fresh = this.#orders.filter((order) => !this.#cards.has(order.ticket_id));
    for (const order of fresh) this.#cards.set(order.ticket_id, this.#card(order));
    this.#tick();
    if (fresh.length) {
      this.node.scrollIntoView({ block: "nearest" });
      this.#chime();
    }
  }

  #leftMs({ invitation }) {
    return invitation.deadline ? Date.parse(invitation.deadline) - Date.now() - this.#skewMs : Infinity;
  }

  #tick() {
    for (const [id, { order, form, countdown, bar, quote }] of this.#cards) {
      const leftMs = this.#leftMs(order);
      const answered = !this.#orders.some((each) => each.ticket_id === id);
      if (answered || leftMs <= 0) {
        if (leftMs <= 0) toast(`The invitation in ${order.symbol} ran out.`, "bad");
        form.remove();
        this.#cards.delete(id);
        continue;
      }
      const wholeMs = Date.parse(order.invitation.deadline) - Date.parse(order.invitation.sent);
      const now = this.#quotes.get(order.symbol);
      show(countdown, leftMs === Infinity ? "No deadline" : `${leftMs < 10_000 ? (leftMs / 1000).toFixed(1) : Math.floor(leftMs / 1000)} s`);
      show(bar, meter(leftMs === Infinity ? 100 : (100 * leftMs) / wholeMs, leftMs < 5000 ? "bad" : "warn"));
      show(quote, now?.midpoint ? ["Midpoint ", h("b", now.midpoint), ` · quote ${now.bid} / ${now.ask}`] : "No usable quote now");
    }
    const [first = null] = this.#cards.values();
    if (first !== this.#first) [this.#first, this.#firstSince] = [first, performance.now()];
    this.#waiting.hidden = Boolean(first);
    document.title = first ? `● Invitation in ${first.order.symbol}` : this.#title;
  }

  #card(order) {
    const url = path`/api/desk/orders/${order.ticket_id}`;
    const [countdown, bar, quote] = [h("div.countdown", { "aria-live": "off" }), h("div"), h("span", { "aria-live": "off" })];
    const title = h("h2", side(order.side), ` ${count(order.qty)} ${order.symbol}`);
    const form = h(
      "form.invitation",
      { "aria-label": `Invitation in ${order.symbol}` },
      h("div.heading", h("div", h("div.row", title, badge("Invitation to firm up", "warn")), soft(quote)), countdown),
      bar,
      h(
        "div.terms",
        field("qty", ["Quantity ", key("Q")], { type: "shares", value: count(order.qty), required: true }),
        field("limit", ["Limit ", key("P")], { value: order.limit, placeholder: "Market", inputmode: "decimal" }),
        button(["Decline", key("D")], () => card.decline(), "danger"),
        h("button.primary", "Firm up", key("F")),
      ),
    );
    const run = onSubmit(form, async (terms) => confirmDone(await send("POST", `${url}/firm-up`, terms), "Firmed up"));
    const decline = () => run(async () => confirmDone(await send("POST", `${url}/decline`, {}), "Declined"));
    const card = { order, form, countdown, bar, quote, decline };
    this.#offerSponsors(card);
    this.node.append(form);
    return card;
  }

  #offerSponsors({ order, form }) {
    if (!this.#sponsors.length || form.elements.sponsor) return;
    const choice = field("sponsor", ["Sponsor ", key("S")], { options: this.#sponsors, value: order.sponsor });
    form.querySelector("button").before(choice);
  }

  #onKey(event) {
    if (event.key === "Escape") document.activeElement.blur();
    const card = [...this.#cards.values()].find(({ form }) => form.contains(event.target)) ?? this.#first;
    if (!card || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
    // Someone typing a symbol elsewhere must not firm up or decline by accident.
    if (event.target.matches("input, select") && !card.form.contains(event.target)) return;
    if (performance.now() - this.#firstSince < SETTLE_MS) return;
    const letter = event.key.toLowerCase();
    const control = FIELD_KEYS[letter] && card.form.elements[FIELD_KEYS[letter]];
    if (letter === "f") card.form.requestSubmit();
    else if (letter === "d") card.decline();
    else if (!control) return;
    event.preventDefault();
    control?.focus();
    control?.select?.();
  }

  #chime() {
    const audio = (this.#audio ??= new AudioContext());
    audio.resume();
    [880, 1320].forEach((frequency, index) => {
      const [start, tone, gain] = [audio.currentTime + index * 0.16, new OscillatorNode(audio, { frequency }), new GainNode(audio)];
      gain.gain.setValueAtTime(0.25, start).exponentialRampToValueAtTime(0.001, start + 0.35);
      tone.connect(gain).connect(audio.destination);
      tone.start(start);
      tone.stop(start + 0.35);
    });
  }
}
