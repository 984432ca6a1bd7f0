// The warning that another key is about to replace a member's own.

import { memberPath, remove } from "../api.js";
import { when } from "../format.js";
import { t } from "../labels.js";
import { button, refresh } from "../ui/act.js";
import { actions, notice } from "../ui/parts.js";

/** @param {{id: string, key_recovery: {address: string, due: string}?}} member */
export function recoveryNotice({ id: member, key_recovery: recovery }) {
  if (!recovery) return null;
  const stop = () => remove(`${memberPath(member)}/key/recovery`).then(() => refresh(t("key_recovery.stopped")));
  return notice(
    "bad",
    t("key_recovery.title"),
    t("key_recovery.why", { address: recovery.address, time: when(recovery.due) }),
    actions(button(t("key_recovery.stop"), stop, "danger")),
  );
}
