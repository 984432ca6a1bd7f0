// Upload bank statements.

import { upload } from "../api.js";
import { t } from "../labels.js";
import { refresh } from "../ui/act.js";
import { fileButton } from "./file_button.js";

/** @param {string} style */
export function statementButton(style) {
  /** @param {File[]} files */
  async function send(files) {
    const counts = { booked: 0, doubtful: 0, known: 0, aside: 0 };
    for (const file of files) {
      const answer = await upload("bank/statements", file);
      for (const key of /** @type {(keyof counts)[]} */ (Object.keys(counts))) counts[key] += answer[key];
    }
    refresh(t("bank.uploaded", { ...counts }));
  }
  return fileButton(t("bank.upload"), send, { style });
}
