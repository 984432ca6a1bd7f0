// The uploads of meter and price files: what each changed, withdrawing one, and using one again.

import { get, post } from "../api.js";
import { date, kwh, listed, when } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button, inform, refresh } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { actions, badge, card, note, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { ROLES, partyName } from "../words.js";

/**
 * @typedef {{first_day: string | null, last_day: string | null}} Span
 * @typedef {Span & {number: number, name: string, sender: string, received: string, state: string,
 *   days_superseded: number, members: string[], series: string | null}} UploadRecord
 * @typedef {Record<string, any>} MemberChange
 */

const PAGE = 25;

/** @param {Span} span */
export function spanText({ first_day: first, last_day: last }) {
  if (!first || !last) return "–";
  return first === last ? date(first) : t("upload.span", { first: date(first), last: date(last) });
}

/** @param {{number: number, name: string}} record */
const fileName = ({ number, name }) =>
  name && name !== "the file" ? name : t("upload_records.unnamed", { number: String(number) });

/** @param {{days_changed: number, days_to_correct: number, days_kept: number}} changed */
const changedText = ({ days_changed: count, days_to_correct: settled, days_kept: kept }) =>
  [
    t("upload.days_changed", { count }),
    settled > 0 && t("upload_records.to_correct", { count: settled }),
    kept > 0 && t("upload_records.prices_kept", { count: kept }),
  ]
    .filter(Boolean)
    .join(" ");

/**
 * Withdraws an upload, and returns what to tell the reader.
 * @param {number} number
 */
export const withdraw = async (number) =>
  `${t("upload_records.withdrawn_now")} ${changedText(await post(`uploads/${number}/withdraw`))}`;

/** @param {number} number */
async function changesTable(number) {
  /** @type {{changes: MemberChange[]}} */
  const { changes } = await get(`uploads/${number}`);
  /**
   * @param {string} key
   * @param {string} title
   */
  const column = (key, title) =>
    changes.some((one) => one[key] || one[`earlier_${key}`]) && [
      `${title}, kWh`,
      (/** @type {MemberChange} */ one) =>
        one[key] === one[`earlier_${key}`] ? kwh(one[key]) : `${kwh(one[`earlier_${key}`])} → ${kwh(one[key])}`,
    ];
  /** @param {MemberChange} one */
  const name = (one) => partyName(one.member);
  const columns = [
    [t("ui.member"), name],
    [t("upload_records.days_changed"), (/** @type {MemberChange} */ one) => String(one.days_changed), "minor"],
    column("import_wh", t("readings.drawn")),
    column("export_wh", t("readings.fed_in")),
    column("allocated_wh", t("upload_records.allocated")),
  ];
  return [table(t("upload_records.changes"), columns, changes, { search: name }), note(t("upload_records.sums"))];
}

/** @param {UploadRecord} record */
function tools(record) {
  const { number, state, series } = record;
  const name = fileName(record);
  const show = async () => inform(name, p(spanText(record)), await changesTable(number));
  const confirm = async () =>
    ask(t("upload_records.withdraw_named", { name }), {
      intro: series
        ? t("upload_records.withdraw_prices_intro")
        : [p(t("upload_records.withdraw_intro")), await changesTable(number)],
      label: t("upload_records.withdraw"),
      style: "danger",
      submit: () => withdraw(number),
    });
  const use = async () => refresh(changedText(await post(`uploads/${number}/use`)));
  const own = ["operator", record.sender].includes(session.me.role) && record.first_day !== null;
  return actions(
    !series && button(t("ui.show"), show, "", t("ui.show_named", { name })),
    own && state !== "in_use" && button(t("upload_records.use"), use, "", t("upload_records.use_named", { name })),
    own &&
      state !== "withdrawn" &&
      button(t("upload_records.withdraw"), confirm, "danger", t("upload_records.withdraw_named", { name })),
  );
}

/** @param {UploadRecord} record */
function stateOf({ state, days_superseded: count }) {
  if (state === "superseded") return badge([t("upload_records.superseded", { count }), "warn"]);
  return badge(state === "in_use" ? [t("upload_records.in_use"), "good"] : [t("upload_records.withdrawn"), ""]);
}

/** @param {UploadRecord[]} records */
function recordsTable(records) {
  /** @param {UploadRecord} one */
  const names = (one) => (one.series ? [one.series] : one.members.map(partyName));
  /** @type {[string, (one: UploadRecord) => unknown, string?][]} */
  const columns = [
    [t("upload_records.file"), (one) => withRemark(fileName(one), `${when(one.received)}, ${ROLES[one.sender]}`)],
    [t("upload_records.for"), (one) => withRemark(listed(names(one), 3), spanText(one)), "text"],
    [t("ui.state"), (one) => [stateOf(one), tools(one)], "text"],
  ];
  const search = (/** @type {UploadRecord} */ one) => [one.name, ...names(one)].join(" ");
  return table(t("upload_records.title"), columns, records, { none: t("upload_records.none"), search });
}

/** The meter files; or the price files, if there are any. */
export async function uploadsCard(prices = false) {
  const node = el("div");
  /** @type {UploadRecord[]} */
  const records = [];
  async function loadOlder() {
    const older = await get("uploads", { before: records.at(-1)?.number, limit: PAGE, prices });
    records.push(...older);
    fill(node, recordsTable(records), older.length === PAGE && actions(button(t("ui.earlier"), loadOlder)));
  }
  await loadOlder();
  return (!prices || records.length > 0) && card(t("upload_records.title"), node);
}
