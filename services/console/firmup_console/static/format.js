// Amounts stay the strings that the venue sent. Times arrive in Toronto's zone and are shown in it.
import { h } from "./dom.js";

const grouped = (digits) => digits.replace(/\B(?=(\d{3})+$)/g, ",");

export const count = (number) => (number == null ? null : grouped(String(number)));
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const clock = (time) => time?.slice(11, 19);
export const moment = (time) => time && `${time.slice(0, 10)} ${clock(time)}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const side = (name) => h(`span.${name}`, capital(name));
export const bytes = (size) => (size < 1e6 ? `${(size / 1e3).toFixed(1)} kB` : `${count(Math.round(size / 1e6))} MB`);
export const today = () => new Date().toLocaleDateString("en-CA", { timeZone: "America/Toronto" });
export const newestFirst = (rows) => rows.toSorted((a, b) => Date.parse(b.time) - Date.parse(a.time));

export function dollars(amount) {
  if (amount == null) return null;
  const [whole, cents = "00"] = amount.split(".");
  return `$${grouped(whole)}${cents === "00" ? "" : `.${cents}`}`;
}

export function rateTone(rate) {
  if (rate.percent == null) return "";
  if (Number(rate.percent) < rate.threshold_percent) return "bad";
  return rate.room != null && rate.room <= 2 ? "warn" : "good";
}
