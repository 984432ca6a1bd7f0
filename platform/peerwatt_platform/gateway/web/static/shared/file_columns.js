// What each column of a file is taken for, asked where the file does not say. A meter file is shown with a day's curve.

import { upload } from "../api.js";
import { date, number, sentence } from "../format.js";
import { t } from "../labels.js";
import { dialog, failure, form } from "../ui/act.js";
import { dayChart, series } from "../ui/chart.js";
import { el, fill } from "../ui/dom.js";
import { choice, folded, tick } from "../ui/fields.js";
import { bullets, details, note, notice, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { directionField, unitField } from "./file_fields.js";

/** @typedef {{ column: string, use: string, unit: string, reason: string }} Column */
/** @typedef {{ name: string, use: string, power_kw: (number | null)[] }} Curve */
/**
 * @typedef {object} Preview
 * @property {string | null} problem
 * @property {string | null} setting
 * @property {boolean} remembered
 * @property {Column[]} columns
 * @property {number} import_kwh
 * @property {number} export_kwh
 * @property {{ day: string } | null} day
 * @property {Curve[]} curves
 * @property {string[]} notes
 */
/** @typedef {Record<string, any>} Settings */

const ROLES = ["import", "export", "net", "import-total", "export-total", "bought", "sold", "ignore"];
const COLOURS = ["blue", "orange", "green", "purple", "red", "grey"];
// These hold no numbers, so no role can be given to them.
const FIXED = ["text", "point", "row-kind", "row-unit", "quality", "spare-time", "format", "not-in-format"];
const MOST_CHOICES = 24;
// The settings whose fields are never folded away.
const IN_VIEW = ["columns", "direction", "unit", "confirmed"];

/** @param {string} use */
const useName = (use) => t(`columns.use.${use}`);
/** @param {Column} column */
const why = (column) => t(`columns.reason.${column.reason}`);

/** @param {Column[]} columns */
export function columnsTable(columns) {
  /** @type {[string, (column: Column) => string, string][]} */
  const headings = [
    [t("columns.column"), (column) => column.column, "text"],
    [t("columns.taken_for"), (column) => useName(column.use) + (column.unit && ` (${column.unit})`), "text"],
    [t("columns.why"), why, "text"],
  ];
  return details(t("columns.all"), table(t("columns.all"), headings, columns));
}

/** @param {Preview} preview */
function findings({ problem, setting, remembered, columns, day, curves, import_kwh, export_kwh, notes }) {
  const totals = t("columns.totals", { drawn: number(import_kwh), fed: number(export_kwh) });
  // Where the columns have fields, those are the way to say a direction.
  const isByRole = setting === "direction" && columns.some(({ use }) => use === "unknown");
  const question = isByRole ? t("columns.ask.direction") : problem && sentence(problem);
  const isRead = !problem || setting === "confirmed";
  const lines = curves.map((curve, at) => {
    const label = isRead ? [useName(curve.use), curves.length > 2 && curve.name] : [curve.name];
    return series(label.filter(Boolean).join(", "), COLOURS[at], curve.power_kw, curve.use === "unknown");
  });
  const lacksUnit = !isRead && columns.some(({ column, unit }) => !unit && curves.some(({ name }) => name === column));
  const title = day && [date(day.day), lines.length === 1 && lines[0].label].filter(Boolean).join(", ");
  return [
    problem ? notice("warn", "", question) : notice("good", "", totals),
    remembered && note(t("columns.remembered")),
    day && dayChart(title, lacksUnit ? t("columns.if_kwh") : "kW", day, { lines }),
    notes.length > 0 && details(t("columns.notes"), bullets(notes.map(sentence))),
  ];
}

/**
 * @param {Preview} preview
 * @param {Column[]} asked
 * @param {Settings} values
 * @param {() => unknown[]} layoutFields
 */
function fields({ setting }, asked, values, layoutFields) {
  const roles = asked.map((column, at) =>
    choice(`role${at}`, column.column, {
      among: ROLES.map((role) => [role, useName(role)]),
      optional: true,
      none: column.use === "unknown" ? t("columns.choose") : t("columns.as_found", { use: useName(column.use) }),
      hint: column.reason !== "setting" && why(column),
    }),
  );
  const isFolded = setting ? IN_VIEW.includes(setting) : asked.length > 0;
  return [
    ...roles,
    (values.direction || (setting === "direction" && !asked.length)) && directionField(),
    unitField(),
    ...(isFolded ? [folded(t("columns.more"), layoutFields())] : layoutFields()),
    (setting === "confirmed" || values.confirmed) && tick("confirmed", t("columns.confirm")),
    tick("remember", t("columns.remember"), { initial: true }),
  ];
}

/**
 * The form's values as the query of an upload.
 * @param {Settings} values
 * @param {Column[]} asked
 */
function settingsOf(values, asked) {
  const roles = asked.map(({ column }, at) => [column, values[`role${at}`]]).filter(([, role]) => role);
  const others = Object.entries(values).filter(([key, value]) => value && !/^role\d+$/.test(key));
  return { ...Object.fromEntries(others), columns: roles.length ? JSON.stringify(Object.fromEntries(roles)) : null };
}

/**
 * Whether an answer in the form could mend a file that was refused.
 * @param {File} file
 * @param {Settings} settings
 */
export const leavesQuestion = async (file, settings) => (await upload("reading-previews", file, settings)).setting !== null;

/**
 * What the form shows and asks of one kind of file.
 * @typedef {object} Subject
 * @property {string} intro
 * @property {(preview: any) => unknown[]} findings
 * @property {(preview: any) => any[]} open The columns that can be given a role.
 * @property {(preview: any, asked: any[], values: Settings, layoutFields: () => unknown[]) => unknown[]} fields
 */

/** @returns {Subject} */
export const meterFile = () => ({
  intro: t("columns.intro"),
  findings: (preview) => [findings(preview), preview.columns.length > 0 && columnsTable(preview.columns)],
  open: (/** @type {Preview} */ { columns }) => columns.filter((one) => one.use !== "time" && !FIXED.includes(one.reason)),
  fields,
});

/**
 * Shows the file as it is understood, anew with each answer. `send` uploads it with the answers.
 * @param {File} file
 * @param {Settings} given
 * @param {() => unknown[]} layoutFields
 * @param {(settings: Settings) => Promise<void>} send
 * @param {{ look?: (settings: Settings) => Promise<any>, label?: string, subject?: Subject }} [options]
 */
export async function explainFile(file, given, layoutFields, send, options = {}) {
  const { look = (settings) => upload("reading-previews", file, settings), label = t("ui.upload") } = options;
  const { subject = meterFile() } = options;
  const body = el("div");
  /** @type {Column[]} */
  let asked = [];
  let latest = 0;

  /** @param {Settings} values */
  async function show(values) {
    const turn = ++latest;
    body.ariaBusy = "true";
    /** @type {Preview} */
    const preview = await look(settingsOf(values, asked)).finally(() => {
      if (turn === latest) body.ariaBusy = null;
    });
    if (turn !== latest) return;
    // The fields keep their places, so that an answer stays with its column.
    asked = asked.length
      ? asked.map((column) => preview.columns.find((now) => now.column === column.column) ?? column)
      : subject.open(preview).slice(0, MOST_CHOICES);
    const submit = (/** @type {Settings} */ answers) => send(settingsOf(answers, asked)).then(() => box.close());
    const beside = el("button", { type: "button", onclick: () => box.close() }, t("ui.cancel"));
    const node = form(subject.fields(preview, asked, values, layoutFields), values, label, submit, { beside });
    node.addEventListener("change", (/** @type {Event} */ event) => changed(event, values));
    const focused = document.activeElement?.getAttribute("data-key");
    const wasUnfolded = body.querySelector("form details[open]");
    fill(body, subject.findings(preview), node);
    if (wasUnfolded) node.querySelector("details")?.setAttribute("open", "");
    node.querySelector(`[data-key="${focused}"]`)?.focus();
  }

  /**
   * @param {Event} event
   * @param {Settings} values
   */
  function changed({ target }, values) {
    const control = /** @type {HTMLInputElement} */ (target);
    if (!control.dataset.key) return;
    const [remember, confirmed] = [...body.querySelectorAll("[type=checkbox]")].reverse().map((one) => one.checked);
    const typed = [...body.querySelectorAll("[data-key]")].map((one) => [one.dataset.key, one.value || undefined]);
    show({ ...values, ...Object.fromEntries(typed), remember, confirmed }).catch((error) => body.prepend(failure(error)));
  }

  await show(given);
  const box = dialog(t("columns.title", { name: file.name }), () => [p(subject.intro), body]);
}
