// The guide's questions about files that do not say what they hold. The form is that of the upload dialog.

import { sentence } from "../format.js";
import { t } from "../labels.js";
import { explainFile } from "../shared/file_columns.js";
import { layoutFields } from "../shared/file_fields.js";
import { button } from "../ui/act.js";
import { actions, notice } from "../ui/parts.js";

/** @typedef {{ name: string, question: string, may_be_table: boolean }} OpenFile */
/** @typedef {{ settings?: object, is_table?: boolean, remember?: boolean }} Reply */
/**
 * @typedef {object} Asker
 * @property {(name: string, reply: Reply) => Promise<import("../shared/file_columns.js").Preview>} look
 * @property {(name: string, reply: Reply | null) => Promise<void>} settle Null leaves the file out.
 */

/**
 * @param {Record<string, any>} query The form's answers, as an upload's query has them.
 * @returns {Reply}
 */
const replyOf = ({ remember, columns, ...settings }) => ({
  settings: { ...settings, columns: JSON.parse(columns), step_minutes: Number(settings.step_minutes) || null },
  remember: Boolean(remember),
});

/**
 * @param {OpenFile} file
 * @param {Asker} asker
 */
export function askAbout({ name }, { look, settle }) {
  /** @param {Record<string, any>} query */
  async function send(query) {
    const { problem } = await look(name, replyOf(query));
    if (problem) throw new Error(problem);
    await settle(name, replyOf(query));
  }
  const options = { look: (/** @type {object} */ query) => look(name, replyOf(query)), label: t("guide.use_answers") };
  return explainFile(new File([], name), {}, layoutFields, send, options);
}

/**
 * @param {OpenFile} file
 * @param {Asker} asker
 */
export const questionNotice = (file, asker) =>
  notice(
    "warn",
    t("columns.needs_answer"),
    sentence(file.question),
    actions(
      button(t("columns.explain"), () => askAbout(file, asker)),
      file.may_be_table && button(t("guide.is_table"), () => asker.settle(file.name, { is_table: true })),
      button(t("guide.leave_out"), () => asker.settle(file.name, null)),
    ),
  );
