// The treasurer's month on one page, in the order of the work: readings, documents, mail, SEPA files, the statement.

import { download, get, memberPath, upload } from "../api.js";
import { comingCard, goOn, holdsCard } from "../billing/holds.js";
import { draftsCard } from "../billing/outlook.js";
import { date, isPast, listed, money, monthName, sentence, when } from "../format.js";
import { t } from "../labels.js";
import { stepButton } from "../operator/steps.js";
import { uploadReadings, uploadResult } from "../shared/upload.js";
import { announce, button, inform, refresh } from "../ui/act.js";
import { actions, badge, card, go, heading, link, notice, p, tiles } from "../ui/parts.js";
import { partyName } from "../words.js";
import { exportJournal } from "./bank.js";
import { filesList, nextFiles } from "./sepa_files.js";
import { statementButton } from "./statement_upload.js";
import { heldNotice, missingNotice } from "./details.js";
import { documentsTable, openAmounts } from "./documents.js";
import { decisions } from "./entry_decisions.js";
import { fileButton } from "./file_button.js";
import { changeServer, isTroubled, send } from "./mail.js";

/**
 * @typedef {{month: string, state: string, days: number, days_final: number, object_until: string | null,
 *   statements: number, days_settled: number, problem: string | null,
 *   held: import("./details.js").HeldStatement[]}} Period
 * @typedef {import("./records.js").StatementDocuments} StatementDocuments
 * @typedef {import("../billing/holds.js").Progress} Progress
 * @typedef {import("./records.js").BankView} BankView
 * @typedef {import("./records.js").Outbox} Outbox
 */

/**
 * @param {string} title
 * @param {boolean} done
 * @param {...unknown} content
 */
const step = (title, done, ...content) => card([title, done && badge([t("treasury.done"), "good"])], content);

/** @param {File[]} files */
async function sendReadings(files) {
  const results = [];
  let hasNews = false;
  for (const file of files) {
    try {
      const answer = await upload("readings", file);
      results.push(uploadResult(file.name, answer, () => upload("readings", file, { again: true })));
      hasNews ||= answer.repeated || answer.notes.length > 0;
    } catch (error) {
      if (/** @type {{status: number}} */ (error).status !== 422) throw error;
      const members = (await get("members")).map((/** @type {{id: string}} */ one) => one.id);
      const box = inform(
        t("upload.refused", { name: file.name }),
        notice("bad", "", sentence(/** @type {Error} */ (error).message)),
        actions(button(t("treasury.with_options"), () => (box.close(), uploadReadings(null, members)))),
      );
      return;
    }
  }
  announce(t("treasury.settling"));
  await goOn();
  refresh(t("treasury.readings_taken"));
  if (hasNews) inform(t("upload.readings"), results).addEventListener("close", () => refresh());
}

/**
 * @param {Period} period
 * @param {Progress} progress
 */
function readingsStep(period, { days_to_correct: changed }) {
  const done = period.days_final === period.days && period.state !== "running" && !changed;
  return step(
    t("treasury.step.readings"),
    done,
    p(
      t("treasury.days_final", { final: period.days_final, days: period.days }),
      " ",
      changed > 0 && [t("holds.changed_since", { count: changed }), " "],
      !done && link("days", t("treasury.see_days")),
    ),
    actions(fileButton(t("treasury.upload"), sendReadings, { style: "primary" }), go("readings", t("upload_records.title"))),
  );
}

/** @param {Period} period */
function billing({ month, state, days, days_final, object_until, problem }) {
  const route = `months/${month}/bill`;
  if (problem) return notice("bad", "", sentence(problem));
  if (state === "billed") return null;
  if (state === "objected") return p(t("treasury.objected"), " ", link("billing", t("nav.billing")));
  if (state === "proposed")
    return isPast(object_until)
      ? actions(stepButton(t("months.issue"), route, t("months.issue_warning")))
      : p(t("treasury.proposed", { time: when(object_until) }));
  if (state === "waiting" && days_final === days)
    return actions(stepButton(t("months.bill"), route, t("months.bill_warning")));
  const partly = { query: { partial: true }, style: "" };
  return [
    p(t("treasury.not_yet")),
    state === "waiting" &&
      days_final > 0 &&
      actions(stepButton(t("treasury.bill_part", { count: days_final }), route, t("treasury.part_warning"), partly)),
  ];
}

/**
 * @param {Period} period
 * @param {StatementDocuments[]} rows
 * @param {import("./records.js").MissingDetails} missing
 * @param {Progress} progress
 */
function documentsStep(period, rows, missing, { days_to_correct: changed, holds }) {
  const { month } = period;
  const count = rows.flatMap((one) => one.documents).length;
  const saveAll = () => download("documents", { month, format: "zip" }, `documents-${month}.zip`);
  return step(
    t("treasury.step.documents"),
    period.state === "billed" && !period.held.length && !changed,
    period.state === "waiting" && holds.length > 0 ? p(t("holds.waits")) : !changed && billing(period),
    heldNotice(period.held),
    period.held.some((one) => !one.gaps.length) &&
      actions(stepButton(t("months.issue"), `months/${month}/bill`, t("months.issue_warning"))),
    count > 0 && [p(t("treasury.issued", { count })), actions(button(t("treasury.download_all"), saveAll))],
    !period.held.length && missingNotice(missing),
  );
}

/**
 * @param {string} month
 * @param {StatementDocuments[]} rows
 * @param {Outbox} outbox
 * @param {Set<string>} reachable The members who have an e-mail address.
 */
function mailStep(month, rows, { server, mails }, reachable) {
  const title = t("treasury.step.mail");
  if (!server)
    return step(title, false, p(t("outbox.no_server")), actions(button(t("outbox.set_up"), () => changeServer(null))));
  const unsent = rows.filter((one) => one.documents.length > 0 && [null, "dropped"].includes(one.mail));
  const ready = unsent.filter((one) => reachable.has(one.member));
  const byHand = [...new Set(unsent.filter((one) => !reachable.has(one.member)).map((one) => partyName(one.member)))];
  const sent = rows.filter((one) => one.mail === "sent").length;
  const troubled = mails.filter(isTroubled).length;
  return step(
    title,
    sent > 0 && !ready.length && sent + unsent.length === rows.length,
    p(t("treasury.mailed", { sent, all: rows.length })),
    byHand.length > 0 && notice("info", "", t("outbox.no_address", { names: listed(byHand) })),
    troubled > 0 && notice("bad", "", t("treasury.mail_trouble", { count: troubled })),
    actions(
      ready.length > 0 && button(t("treasury.mail"), () => send("documents", {}, { month }), "primary"),
      go("mail", t("outbox.list")),
    ),
  );
}

/**
 * @param {StatementDocuments[]} rows
 * @param {BankView} bank
 */
function sepaStep(rows, bank) {
  const waiting = bank.files.filter((file) => file.waiting > 0);
  return step(
    t("treasury.step.sepa"),
    rows.length > 0 && bank.next_files.every((one) => !one.payments && !one.without_account.length),
    nextFiles(bank),
    waiting.length > 0 && [p(t("treasury.hand_in")), filesList(waiting)],
  );
}

/**
 * @param {StatementDocuments[]} rows
 * @param {BankView} bank
 * @param {import("./entry_decisions.js").BankEntry[]} doubtful
 * @param {Outbox} outbox
 */
function statementStep(rows, bank, doubtful, { server, reminders_due }) {
  return step(
    t("treasury.step.statement"),
    rows.length > 0 && !doubtful.length && rows.every((one) => one.state === "paid"),
    p(bank.last_entry ? t("treasury.last_entry", { day: date(bank.last_entry) }) : t("treasury.statement_how")),
    actions(
      statementButton(rows.some((one) => one.state !== "paid") ? "primary" : ""),
      server &&
        reminders_due > 0 &&
        !doubtful.length &&
        button(t("treasury.remind", { count: reminders_due }), () => send("reminders")),
      go("bank", t("bank.entries")),
    ),
    decisions(doubtful),
  );
}

/**
 * The latest period that is over and has figures, since that is the one to bill or to collect.
 * @param {Period[]} periods Oldest first.
 */
function usualPeriod(periods) {
  const over = periods.filter((one) => one.state !== "running");
  return over.findLast((one) => one.statements > 0 || one.days_settled > 0) ?? over.at(-1) ?? periods.at(-1);
}

/** @param {string} [label] */
export async function monthPage(label) {
  /** @type {Period[]} */
  const periods = await get("months");
  const period = periods.find((one) => one.month === label) ?? usualPeriod(periods);
  if (!period) return [heading(t("treasury.title")), p(t("months.none"))];
  const { month } = period;
  const [rows, missing, outbox, bank, doubtful, members, progress] = await Promise.all([
    get("documents", { month }),
    get("documents/missing-details"),
    get("mail"),
    get("bank"),
    get("bank/entries", { state: "doubtful" }),
    get("members"),
    get(`months/${month}/progress`),
  ]);
  const corrects = rows.length > 0 && (period.state !== "billed" || progress.days_to_correct > 0);
  /** @type {{id: string, details: {email: string}}[]} */
  const listedMembers = members;
  const reachable = new Set(listedMembers.filter((one) => one.details.email).map((one) => one.id));
  const [toCome, toGo] = openAmounts(rows);
  const paid = rows.filter((/** @type {StatementDocuments} */ one) => one.state === "paid").length;
  const [earlier, later] = [-1, 1].map((by) => periods[periods.indexOf(period) + by]);
  const routeOf = (/** @type {StatementDocuments} */ one) => `${memberPath(one.member)}/${one.statement}`;
  return [
    heading(t("treasury.of", { month: monthName(month) }), {
      tools: [
        earlier && go(`month/${earlier.month}`, t("ui.earlier")),
        later && go(`month/${later.month}`, t("ui.later")),
        button(t("bank.journal"), exportJournal),
      ],
    }),
    rows.length > 0 &&
      tiles(
        [t("treasury.state.paid"), t("treasury.paid_of", { paid, all: rows.length })],
        [t("treasury.to_come"), money(toCome)],
        [t("treasury.to_go"), money(toGo)],
      ),
    holdsCard(progress.holds),
    comingCard(month, progress, corrects),
    readingsStep(period, progress),
    documentsStep(period, rows, missing, progress),
    mailStep(month, rows, outbox, reachable),
    sepaStep(rows, bank),
    statementStep(rows, bank, doubtful, outbox),
    period.state !== "billed" && draftsCard(month),
    rows.length > 0 && card(t("treasury.documents"), documentsTable(rows, routeOf, { named: true })),
  ];
}
