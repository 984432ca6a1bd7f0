// Members from a spreadsheet: first a preview, then the import.

import { upload } from "../api.js";
import { date, listed, money, sentence, sum } from "../format.js";
import { t } from "../labels.js";
import { firstOpenDay } from "../shared/timeline.js";
import { ask, inform } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { actions, badge, bullets, card, heading, note, notice, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { DIRECTIONS } from "../words.js";
import { inFours, mandateText } from "./details.js";
import { fileButton } from "./file_button.js";

/** @typedef {import("./records.js").ImportedMember} ImportedMember */
/** @typedef {import("./records.js").MemberImport} MemberImport */

/** @type {Record<string, string>} */
const TONES = { add: "good", change: "info" };

/** Say in words who owes whom. @param {number} micro In the member's favour. */
const owing = (micro) =>
  t(`member_import.balance.${micro < 0 ? "debt" : micro ? "credit" : "none"}`, { amount: money(Math.abs(micro)) });

/** @type {Record<string, (value: any) => string>} */
const SHOWN = {
  iban: inFours,
  mandate: mandateText,
  first_day: date,
  address: (lines) => lines.replaceAll("\n", ", "),
  metering_points: (points) => points.join(", "),
  meter_directions: (name) => DIRECTIONS[name],
  opening_balance: ({ amount_micro: now, earlier_micro: before }) =>
    before ? t("member_import.balance.replaces", { now: owing(now), before: owing(before) }) : owing(now),
};
const COLUMNS =
  "id member_number name address email language iban account_holder mandate_id mandate_signed vat_id tax_number vat metering_points meter_directions tariff first_day owes credit";

/** @param {ImportedMember} one */
const changeLines = ({ changes }) =>
  Object.entries(changes).map(([key, value]) =>
    el("div", null, `${t(`member_import.column.${key}`)}: ${(SHOWN[key] ?? String)(value)}`),
  );

/** What the new opening balances come to on each side, or nothing. @param {ImportedMember[]} members */
function balancesNotice(members) {
  const micro = members.map(({ changes }) => changes.opening_balance?.amount_micro ?? 0);
  const [debts, credits] = [-1, 1].map((sign) => money(sum(micro.map((one) => Math.max(0, sign * one)))));
  return micro.some(Boolean) && notice("info", "", t("member_import.balance.in_all", { debts, credits }));
}

/** @param {MemberImport} preview */
function previewOf({ members, problems, notes, ignored_columns, doubtful_letters }) {
  /** @type {[string, (one: ImportedMember) => unknown, string?][]} */
  const columns = [
    [
      t("ui.member"),
      (one) => [one.name, el("div", null, badge([t(`member_import.action.${one.action}`), TONES[one.action] ?? ""]))],
    ],
    [t("member_import.changes"), changeLines, "text"],
  ];
  return [
    problems.length > 0 && notice("bad", t("member_import.problems"), bullets(problems.map(sentence))),
    notes.length > 0 && notice("warn", "", bullets(notes.map(sentence))),
    balancesNotice(members),
    doubtful_letters && notice("warn", "", t("member_import.letters")),
    ignored_columns.length > 0 && note(t("member_import.ignored", { names: listed(ignored_columns, 20) })),
    table(t("nav.members"), columns, members, {
      none: t("member_import.no_rows"),
      search: (/** @type {ImportedMember} */ one) => one.name,
    }),
  ];
}

function importButton() {
  /** @param {File[]} files */
  async function preview([file]) {
    const joining = { first_day: firstOpenDay() };
    /** @type {MemberImport} */
    const found = await upload("member-imports", file, { ...joining, preview: true });
    async function submit() {
      /** @type {MemberImport} */
      const { applied, members } = await upload("member-imports", file, joining);
      if (!applied) throw new Error(t("member_import.problems"));
      const count = (/** @type {string} */ action) => members.filter((one) => one.action === action).length;
      return t("member_import.done", { added: count("add"), changed: count("change") });
    }
    const title = t("member_import.preview", { name: file.name });
    if (found.problems.length) inform(title, previewOf(found));
    else ask(title, { intro: previewOf(found), label: t("member_import.confirm"), submit });
  }
  return fileButton(t("member_import.choose"), preview, { style: "primary", multiple: false });
}

export const importCard = () =>
  card(
    t("member_import.list"),
    p(t("member_import.intro")),
    p(t("member_import.headings")),
    p(el("em", null, COLUMNS.split(" ").map((key) => t(`member_import.column.${key}`)).join(" · "))),
    note(t("member_import.rules")),
    actions(importButton()),
  );

export const importPage = () => [
  heading(t("member_import.title"), { back: ["members", t("nav.members")] }),
  importCard(),
];
