// Numbers, money and times as people read them. Times are the community's, wherever the reader is.

import { language, locale, t } from "./labels.js";
import { session } from "./session.js";

export const MISSING = "–";
const NBSP = "\u00a0";

export function number(value, decimals = 1, least = decimals) {
  if (!Number.isFinite(value)) return MISSING;
  const options = { minimumFractionDigits: least, maximumFractionDigits: decimals };
  const text = Math.abs(value).toLocaleString(locale, options);
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

export const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
export const total = (rows, key) => sum(rows.map((row) => row[key]));
export const currency = () => session.community.currency;
export const amount = (micro) => (micro == null ? MISSING : number(micro / 1e6, session.community.currency_decimals));
export const money = (micro) => (micro == null ? MISSING : `${amount(micro)}${NBSP}${currency()}`);
export const price = (perKwh) => number(perKwh, 4, 2);
export const perKwh = () => t("format.per_kwh", { currency: currency() });
export const kwh = (wh) => (wh == null ? MISSING : number(wh / 1000));
export const energy = (wh) => `${kwh(wh)}${NBSP}kWh`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** What the server said, as a sentence in the reader's language. */
export function sentence(text) {
  return (/^\p{Ll}+,?[ ’]/u.test(text) ? capital(text) : text) + (/[.?!]$/.test(text) ? "" : ".");
}

export function listed(names, most = 5) {
  const shown =
    names.length > most ? [...names.slice(0, most), t("format.more", { count: names.length - most })] : names;
  return new Intl.ListFormat(locale).format(shown);
}

const noon = (day) => new Date(`${day}T12:00Z`);
const dated = (day, options) =>
  noon(day)
    .toLocaleDateString(locale, { timeZone: "UTC", ...options })
    .replace(language === "en" ? "," : "", "");
export const addDays = (day, count) => new Date(+noon(day) + count * 86_400_000).toISOString().slice(0, 10);
export const tomorrow = () => addDays(session.community.today, 1);
export const shortDay = (day) => dated(day, { weekday: "short", day: "numeric", month: "short" });
export const longDay = (day) => dated(day, { weekday: "long", day: "numeric", month: "long", year: "numeric" });
export const date = (day) => dated(day.slice(0, 10), { day: "numeric", month: "short", year: "numeric" });
export const dayOfMonth = (day) => dated(day, { day: "numeric", month: "short" });

/** A billing period: 2025-06, 2025-Q2 or 2025. */
export function monthName(month) {
  const [year, part] = month.split("-");
  if (!part) return year;
  return part[0] === "Q"
    ? t("format.quarter", { quarter: part[1], year })
    : dated(`${month}-01`, { month: "long", year: "numeric" });
}

export const addMonths = (month, count) => addDays(`${month}-15`, 30 * count).slice(0, 7);
export const monthSpan = (month) => ({ first: `${month}-01`, last: addDays(`${addMonths(month, 1)}-01`, -1) });
export const thisMonth = () => session.community.today.slice(0, 7);
export const later = (one, other) => (one > other ? one : other);

export function nearDay(day) {
  const { today } = session.community;
  const near = {
    [addDays(today, -1)]: t("format.yesterday"),
    [today]: t("format.today"),
    [tomorrow()]: t("format.tomorrow"),
  };
  return near[day] ?? shortDay(day);
}

/** A moment as the community's clocks show it, in the form 2025-06-30T18:00. */
export function local(moment) {
  const options = { timeZone: session.community.timezone, dateStyle: "short", timeStyle: "short" };
  return new Date(moment).toLocaleString("sv-SE", options).replace(" ", "T");
}

export const when = (moment) =>
  t("format.when", { day: nearDay(local(moment).slice(0, 10)), time: local(moment).slice(11) });
export const isPast = (moment) => new Date(moment) <= new Date(session.community.now);

/** The clock time at each interval's start, and at the day's end. A day may have 23 or 25 hours. */
export function clocks({ start, step_minutes, intervals }) {
  // Before a market is founded, the day is shown on the clock that its start is written in.
  const [timeZone, first] = session.community ? [session.community.timezone, start] : ["UTC", `${start.slice(0, 19)}Z`];
  const clock = new Intl.DateTimeFormat("en-GB", { timeZone, timeStyle: "short" });
  const starts = Array.from({ length: intervals }, (_, at) =>
    clock.format(Date.parse(first) + at * step_minutes * 60_000),
  );
  return [...starts, "24:00"];
}

/** The stretches of a day in which `holds(interval)`, such as "10:00 to 14:00". */
export function stretches(day, holds) {
  const times = clocks(day);
  const found = [];
  for (let at = 0, from = null; at <= day.intervals; at++) {
    if (at < day.intervals && holds(at)) from ??= at;
    else if (from !== null) {
      found.push(t("format.span", { first: times[from], last: times[at] }));
      from = null;
    }
  }
  return found;
}
