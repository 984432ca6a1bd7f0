// Files that came by themselves and wait for an answer, and routines that keep failing, as things to do.

import { download, get, getFile, memberPath, post, upload } from "../api.js";
import { sentence, when } from "../format.js";
import { t } from "../labels.js";
import { explainFile, meterFile } from "../shared/file_columns.js";
import { layoutFields } from "../shared/file_fields.js";
import { uploadResult } from "../shared/upload.js";
import { isTroubled } from "../treasury/mail.js";
import { explainStatement } from "../treasury/statement_upload.js";
import { ask, button, inform, refresh } from "../ui/act.js";
import { choice } from "../ui/fields.js";
import { actions, go, p } from "../ui/parts.js";
import { partyName } from "../words.js";

/**
 * @typedef {{number: number, name: string, source: string, sender: string, kind: string, state: string,
 *   received: string, has_content: boolean, notes: string[]}} Arrival
 */
/** @typedef {{name: string, problem: string, to_do: boolean, succeeded: string | null}} Routine */
/** @typedef {{settings: Record<string, any>, routines: Routine[], files: Arrival[], strangers: string[]}} Intake */

/**
 * @param {Arrival} file
 * @param {string} decision
 */
const decide = (file, decision) => post(`intake/files/${file.number}/decision`, { decision });

/** @param {Arrival} file */
export const originOf = ({ sender, source, received }) => `${sender || t(`intake.routine.${source}`)}, ${when(received)}`;

/** @param {Arrival} file */
async function asReport(file) {
  const content = await getFile(`intake/files/${file.number}`, file.name);
  /** @type {{id: string}[]} */
  const members = await get("members");
  const among = members.map(({ id }) => [id, partyName(id)]);
  const whose = choice("target", t("upload.whose"), { among, optional: true, none: t("upload.by_points") });
  /** @param {Record<string, any>} answers */
  async function send({ target, ...settings }) {
    const route = target ? `${memberPath(target)}/readings` : "readings";
    const answer = await upload(route, content, settings);
    await decide(file, "uploaded");
    const again = () => upload(route, content, { ...settings, again: true });
    inform(file.name, uploadResult(file.name, answer, again)).addEventListener("close", () => refresh());
  }
  const look = (/** @type {object} */ answers) => upload("reading-previews", content, { ...answers, target: null });
  const usual = meterFile();
  /** @type {typeof usual.fields} */
  const fields = (...given) => [whose, ...usual.fields(...given)];
  await explainFile(content, {}, layoutFields, send, { look, subject: { ...usual, fields } });
}

/** @param {Arrival} file */
async function asStatement(file) {
  await explainStatement(await getFile(`intake/files/${file.number}`, file.name), () => decide(file, "uploaded"));
}

/** @param {Arrival} file */
function dismiss(file) {
  const save = () => download(`intake/files/${file.number}`, {}, file.name);
  ask(file.name, {
    intro: [p(t("intake.dismiss_intro")), file.has_content && actions(button(t("intake.save_copy"), save))],
    label: t("intake.dismiss"),
    style: "danger",
    submit: () => decide(file, "dismiss").then(() => t("intake.state.dismissed")),
  });
}

/** @param {Arrival} file */
const fileItem = (file) => [
  t("intake.not_taken", { name: file.name, origin: originOf(file) }),
  file.notes.map((note) => sentence(note.replace(`${file.name}: `, ""))).join(" "),
  file.has_content && [
    button(t("intake.as_report"), () => asReport(file)),
    button(t("intake.as_statement"), () => asStatement(file)),
    button(t("intake.retry"), () => decide(file, "retry").then(() => refresh())),
  ],
  button(t("intake.dismiss"), () => dismiss(file)),
];

const LOOKS = 40;
const PAUSE_MS = 1000;

/**
 * Have a routine run, and wait a while for how it went.
 * @param {string} name
 */
export async function tryNow(name) {
  await post(`intake/routines/${name}/decision`, { decision: "retry" });
  for (let look = 0; look < LOOKS; look++) {
    await new Promise((resume) => setTimeout(resume, PAUSE_MS));
    /** @type {Intake} */
    const { routines } = await get("intake");
    if (!routines.some((one) => one.name === name && !one.problem && !one.succeeded)) break;
  }
  refresh();
}

/** @param {Routine} routine */
const routineItem = ({ name, problem }) => [
  t("intake.failing", { name: t(`intake.routine.${name}`) }),
  problem && sentence(problem),
  button(t("intake.retry"), () => tryNow(name)),
  go("automation", t("overview.open_settings")),
  button(t("intake.dismiss"), () => post(`intake/routines/${name}/decision`, { decision: "dismiss" }).then(() => refresh())),
];

/** @param {Intake} intake */
export const waitingItems = ({ routines, files }) => [
  ...routines.filter((one) => one.to_do).map(routineItem),
  ...files.filter((one) => one.state === "waiting").reverse().map(fileItem),
];

/** What waits, with the bank entries and the mail that no one was there to see. */
export async function intakeItems() {
  const [intake, entries, { mails }] = await Promise.all([
    get("intake"),
    get("bank/entries", { state: "doubtful" }),
    get("mail"),
  ]);
  const troubled = mails.filter(isTroubled).length;
  return [
    ...waitingItems(intake),
    entries.length > 0 && [t("intake.doubtful", { count: entries.length }), "", go("bank", t("bank.title"))],
    troubled > 0 && [t("treasury.mail_trouble", { count: troubled }), "", go("mail", t("outbox.list"))],
  ];
}
