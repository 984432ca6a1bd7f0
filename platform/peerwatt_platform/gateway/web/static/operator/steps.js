// Steps of the cycle. Each is previewed first, and done only when the operator confirms.

import { post } from "../api.js";
import { amount, capital, currency, date, kwh, monthName, number, sentence } from "../format.js";
import { t, texts } from "../labels.js";
import { ask, button, inform, refresh } from "../ui/act.js";
import { bullets, note, notice, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";

// A figure's key ends in its unit.
const UNITS = [
  ["_micro", currency, amount],
  ["_wh", () => "kWh", kwh],
  ["_kwh", () => "kWh", number],
  ["_kw", () => "kW", number],
];

function column(key, at, [first]) {
  const [ending, unit, show] = UNITS.find(([end]) => key.endsWith(end)) ?? [];
  const name = ending ? key.slice(0, -ending.length) : key;
  const title = texts[`steps.figure.${name}`] ?? texts[`line.${name}`] ?? capital(name.replaceAll("_", " "));
  if (ending) return [`${title}, ${unit()}`, (row) => show(row[key])];
  if (typeof first[key] === "number") return [title, (row) => number(row[key], 2, 0)];
  return [title, (row) => (at ? String(row[key] ?? "–") : partyName(row[key])), "text"];
}

function figures(rows) {
  const keys = [...new Set(rows.flatMap(Object.keys))].filter((key) => rows.some((row) => row[key]));
  return (
    rows.length > 0 &&
    table(
      t("steps.figures"),
      keys.map((key, at) => column(key, at, rows)),
      rows,
      { search: (row) => String(partyName(row[keys[0]])) },
    )
  );
}

function summary(result) {
  if (result.outcome === "failed") throw new Error(result.summary);
  return sentence(result.summary);
}

/** `warning` says what cannot be undone. */
export function stepButton(label, route, warning, { query = {}, style = "primary", name } = {}) {
  async function preview() {
    const result = await post(route, undefined, { ...query, preview: true });
    if (result.outcome === "unchanged") return inform(t("steps.nothing"), p(summary(result)));
    ask(t("steps.preview_of", { label }), {
      intro: [
        p(summary(result)),
        figures(result.rows),
        result.rows.length > 0 && note(t("steps.signs")),
        note(t("steps.unchanged", { warning })),
      ],
      label,
      submit: async () => summary(await post(route, undefined, query)),
    });
  }
  return button(`${label}…`, preview, style, name);
}

function subjectName(subject) {
  if (/^\d{4}-\d\d-\d\d$/.test(subject)) return date(subject);
  return /^\d{4}(-\d\d|-Q\d)?$/.test(subject) ? monthName(subject) : subject;
}

export async function runCycle() {
  const results = await post("cycle", undefined, { hold: true });
  if (!results.length) return refresh(t("steps.up_to_date"));
  const lines = (failed) =>
    results
      .filter((one) => (one.outcome === "failed") === failed)
      .map((one) => `${subjectName(one.subject)}: ${sentence(one.summary)}`);
  const box = inform(
    t("steps.done"),
    lines(true).length > 0 && notice("bad", t("steps.failed"), bullets(lines(true))),
    bullets(lines(false)),
  );
  box.addEventListener("close", () => refresh());
}
