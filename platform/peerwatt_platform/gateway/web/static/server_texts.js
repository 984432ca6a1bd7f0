// The API and the database speak English. What they commonly say stands in the catalogue, in the files server_*.toml,
// and is found there by its wording. Anything else is shown as it came.

import { language, locale, t, texts } from "./labels.js";
import { partyName } from "./words.js";

/** @typedef {{ day: (iso: string) => string, period: (label: string) => string }} Formats */

/** @type {typeof texts} */
const english = language === "en" ? texts : await (await fetch("pages/labels/en.json")).json();
// Longer ones are not searched: a pattern with several placeholders is slow to fail.
const MOST_CHARACTERS = 600;

/**
 * A placeholder stays within its clause, unless it is a `cause`, which is a message of its own.
 * @param {string} wording
 */
function patternOf(wording) {
  const literal = wording.replace(/[.*+?^$()|[\]\\]/g, "\\$&");
  const source = literal.replace(/\{(\w+)\}/g, (_, name) =>
    name.startsWith("cause") ? `(?<${name}>.*?)` : `(?<${name}>(?:(?![.:;] ).)*?)`,
  );
  return new RegExp(`^${source}$`);
}

// The longest first, since a short wording may fit a longer message too.
const PATTERNS = Object.keys(english)
  .filter((key) => key.startsWith("server_"))
  .map((key) => ({ key, wording: String(english[key]) }))
  .sort((a, b) => b.wording.replace(/\{\w+\}/g, "").length - a.wording.replace(/\{\w+\}/g, "").length)
  .map(({ key, wording }) => ({ key, pattern: patternOf(wording) }));

/**
 * A placeholder's name says what it holds, where its value alone does not.
 * @param {string} name
 * @param {string} value
 * @param {Formats} formats
 * @returns {string}
 */
function shown(name, value, formats) {
  if (name.startsWith("cause")) return inReadersLanguage(value, formats);
  if (name.startsWith("member")) return inReadersLanguage(value.split(", ").map(partyName).join(", "), formats);
  if (name === "month" && /^\d{4}(-\d\d|-Q\d)?$/.test(value)) return formats.period(value);
  const dated = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)\S*)?$/.exec(value);
  if (dated) return [formats.day(dated[1]), dated[2]].filter(Boolean).join(", ");
  // Only a number with a point or a comma: a bare one may be a year or an id.
  const figure = /^(-?\d+(?:,\d{3})*\.(\d{1,9})|-?\d+(?:,\d{3})+)( \S+)?$/.exec(value);
  if (!figure || /^(name|file|text)/.test(name)) return value;
  const options = { minimumFractionDigits: figure[2]?.length ?? 0 };
  return Number(figure[1].replaceAll(",", "")).toLocaleString(locale, options) + (figure[3] ?? "");
}

/**
 * @param {string} said
 * @param {Formats} formats
 * @returns {string}
 */
export function inReadersLanguage(said, formats) {
  if (!said || said.length > MOST_CHARACTERS) return said;
  for (const { key, pattern } of PATTERNS) {
    const found = pattern.exec(said);
    if (!found) continue;
    const values = Object.entries(found.groups ?? {}).map(([name, value]) => [name, shown(name, value, formats)]);
    return t(key, Object.fromEntries(values));
  }
  // Several messages in a row, or one after the name of its file or key.
  const parts = /^(.*?)(\n)(.*)$/s.exec(said) ?? /^(.*?\.)( )(.*)$/.exec(said) ?? /^(.*?)(; |: )(.*)$/.exec(said);
  return parts ? inReadersLanguage(parts[1], formats) + parts[2] + inReadersLanguage(parts[3], formats) : said;
}
