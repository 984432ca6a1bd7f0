// The server's messages come in English, with their keys and values beside them. This words them for the reader.

import { date, monthName } from "./format.js";
import { locale, t } from "./labels.js";
import { partyName } from "./words.js";

/**
 * A message, several in a row, or a placeholder's value. A placeholder named `member…` holds ids, and one named
 * `period…` a billing period's label.
 * @param {any} value
 * @param {string} [name] The placeholder's.
 * @returns {string}
 */
export function worded(value, name = "") {
  if (typeof value === "string") {
    if (name.startsWith("member")) return partyName(value);
    return name.startsWith("period") ? monthName(value) : value;
  }
  if (Array.isArray(value)) return value.map((one) => worded(one, name)).join(", ");
  if (value.parts) return value.parts.map((/** @type {any} */ part) => worded(part)).join(value.separator);
  if (value.day) return date(value.day);
  if (value.time) return `${date(value.time)}, ${value.time.slice(11)}`;
  if (value.number) {
    const places = /\.(\d*)/.exec(value.number)?.[1].length ?? 0;
    return Number(value.number).toLocaleString(locale, { minimumFractionDigits: places });
  }
  const values = Object.entries(value.values).map(([own, one]) => [
    own,
    own === "count" ? Number(one.number) : worded(one, own),
  ]);
  return t(value.key, Object.fromEntries(values));
}

/**
 * A reviver for JSON.parse. An object's `messages` replace the English of the fields that they name.
 * @param {string} _
 * @param {any} view
 */
export function withWordedMessages(_, view) {
  if (view?.messages?.constructor !== Object) return view;
  for (const [field, said] of Object.entries(view.messages)) {
    view[field] = Array.isArray(said) ? said.map((one) => worded(one)) : worded(said);
  }
  return view;
}
