// The server's messages come in English, with their keys and values beside them. This words them for the reader.

import { date, monthName } from "./format.js";
import { locale, t, texts } from "./labels.js";
import { partyName } from "./words.js";

/**
 * The input for a key such as "battery.min_soc", in the form that is being sent.
 * @param {string} path
 */
function inputFor(path) {
  const [key, ...groups] = path.split(/[.[\]]+/).filter((step) => /\D/.test(step)).reverse();
  const form = document.querySelector('form > * > .primary[aria-disabled="true"]')?.closest("form");
  const inputs = [...(form?.querySelectorAll("input, select, textarea") ?? [])].filter(
    (one) => one.getAttribute("data-key") === key && !one.closest("[hidden]"),
  );
  const inGroup = inputs.find((one) => groups.includes(one.closest("fieldset")?.dataset.key ?? ""));
  return /** @type {HTMLInputElement | undefined} */ (inGroup ?? inputs[0]);
}

/**
 * A key as the form labels it. Away from its form, it is named as an asset's form would, or else as it is.
 * @param {string} path
 */
function fieldName(path) {
  const label = inputFor(path)?.labels?.[0].textContent?.replace(/ \([^(]*\)$/, "") ?? texts[`asset.${path}`];
  return label ? t("format.quoted", { text: String(label) }) : path;
}

/**
 * The input of the first field that a message names.
 * @param {any} said
 * @returns {HTMLInputElement | undefined}
 */
export function inputNamedIn(said) {
  if (said?.field) return inputFor(said.field);
  return (said?.parts ?? Object.values(said?.values ?? {})).map(inputNamedIn).find(Boolean);
}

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
  if (value.field) return fieldName(value.field);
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
