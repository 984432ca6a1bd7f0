// What a check of one bill or of several days has found, in money and plain words.

import { sentence, shortDay } from "../format.js";
import { t } from "../labels.js";
import { el } from "../ui/dom.js";
import { bullets, details, notice, p } from "../ui/parts.js";

/**
 * @typedef {object} Check
 * @property {string} [day]
 * @property {boolean} ok
 * @property {string[]} problems
 * @property {string[]} notes
 * @property {string[]} summary
 * @property {string[]} not_proven
 * @property {number[]} voided
 * @property {number[]} objected
 */

/** @param {string[]} lines */
const sentences = (lines) => bullets([...new Set(lines)].map((line) => sentence(line)));

/**
 * @param {string} title
 * @param {string[]} lines
 */
const section = (title, lines) => lines.length > 0 && [p(el("strong", null, title)), sentences(lines)];

/** @param {Check[]} checks */
const notes = (checks) =>
  section(
    t("check.notes"),
    checks.flatMap((check) => check.notes),
  );

/** @param {Check[]} checks */
function right(checks) {
  const [first] = checks;
  const one = checks.length === 1;
  return notice(
    "good",
    one ? t("check.right") : t("check.all_right", { count: checks.length }),
    one ? sentences(first.summary) : t("check.all_right_why"),
    notes(checks),
    details(t("check.not_proven"), sentences(first.not_proven)),
    p(t("check.remedy"), " ", el("a", { href: "#/bills" }, t("my_bills.title"))),
  );
}

/** @param {Check} check */
function wrong(check) {
  const bill = check.day ? t("check.bill_for", { day: shortDay(check.day) }) : t("check.this_bill");
  const problems = sentences(check.problems);
  if (check.voided.length) {
    const findings = details(t("check.findings", { count: check.problems.length }), problems);
    return notice("warn", t("check.voided", { bill }), t("check.voided_why"), findings, notes([check]));
  }
  const next = check.objected.length ? t("check.objected") : t("check.differs_why");
  return notice("bad", t("check.differs", { bill }), problems, check.summary[0], next, notes([check]));
}

/**
 * Every bill that is wrong, or else one notice for all.
 * @param {Check[]} checks
 * @param {boolean} complete Whether these are all that were to be checked.
 */
export function checkResult(checks, complete) {
  const failed = checks.filter((check) => !check.ok);
  return failed.length || !complete ? failed.map(wrong) : right(checks);
}
