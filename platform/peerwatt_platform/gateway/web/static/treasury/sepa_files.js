// SEPA files: what the next ones would hold, and those that were made.

import { download, path, post } from "../api.js";
import { date, money, sentence } from "../format.js";
import { t } from "../labels.js";
import { ask, button, refresh } from "../ui/act.js";
import { day } from "../ui/fields.js";
import { badge, bullets, items, notice, p } from "../ui/parts.js";

/** @typedef {import("./records.js").NextSepaFile} NextSepaFile */
/** @typedef {import("./records.js").SepaFile} SepaFile */

/** @param {SepaFile} file */
const save = (file) => download(path`bank/files/${file.id}`, {}, `${file.kind}-${file.created.slice(0, 10)}.xml`);

/** @param {{payments: number, amount_micro: number, day: string}} file */
function contents(file) {
  const sum = t("bank.contents", { count: file.payments, amount: money(Math.abs(file.amount_micro)) });
  return `${sum} · ${date(file.day)}`;
}

/**
 * Make and download a file, and return the news of it.
 * @param {{kind: string, day?: string}} request
 */
async function make(request) {
  /** @type {SepaFile} */
  const file = await post("bank/files", request);
  await save(file);
  return t("bank.file_made", { day: date(file.day) });
}

/** @param {NextSepaFile} next */
const chooseDay = (next) =>
  ask(t(`bank.kind.${next.kind}`), {
    intro: t(`sepa.why_day.${next.kind}`),
    fields: [day("day", t("sepa.day"), { hint: t("sepa.day_hint") })],
    values: { kind: next.kind, day: next.day },
    label: t(`bank.make.${next.kind}`),
    submit: make,
  });

/**
 * Show what is in no SEPA file yet, with the buttons that make one.
 * @param {import("./records.js").BankView} bank
 */
export function nextFiles({ next_files }) {
  const ready = next_files.filter((one) => one.payments > 0);
  const notes = [...new Set(next_files.flatMap((one) => one.notes))];
  return [
    ready.length > 0
      ? items(
          ready.map((one) => [
            t(`bank.kind.${one.kind}`),
            contents(one),
            [
              button(t(`bank.make.${one.kind}`), () => make({ kind: one.kind }).then(refresh), "primary"),
              button(t("sepa.other_day"), () => chooseDay(one)),
            ],
          ]),
        )
      : p(next_files.length ? t("bank.nothing_to_order") : t("bank.euros_only")),
    notes.length > 0 && notice("warn", "", bullets(notes.map(sentence))),
  ];
}

/** @param {SepaFile} file */
const withdraw = (file) =>
  ask(t("bank.withdraw_ask"), {
    intro: t("bank.withdraw_intro", { count: file.waiting }),
    label: t("bank.withdraw"),
    style: "danger",
    submit: () => post(path`bank/files/${file.id}/withdrawal`).then(() => t("bank.withdrawn")),
  });

/** @param {SepaFile} file */
function fileState({ withdrawn, waiting }) {
  if (withdrawn) return badge([t("bank.withdrawn"), ""]);
  return badge(waiting ? [t("bank.waiting", { count: waiting }), "info"] : [t("bank.carried_out"), "good"]);
}

/** @param {SepaFile[]} files */
export const filesList = (files) =>
  files.length > 0 &&
  items(
    files.map((file) => [
      [t(`bank.kind.${file.kind}`), " ", fileState(file)],
      contents(file),
      file.waiting > 0 && [
        button(t("bank.download_again"), () => save(file)),
        button(t("bank.withdraw"), () => withdraw(file), "danger"),
      ],
    ]),
  );
