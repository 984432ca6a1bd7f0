// What the operator is told when the host's clock cannot be believed.

import { get, put } from "../api.js";
import { date, local } from "../format.js";
import { t } from "../labels.js";
import { ask, button } from "../ui/act.js";
import { actions, notice } from "../ui/parts.js";

/** @param {number} unixS */
function stamp(unixS) {
  const moment = local(new Date(1000 * unixS).toISOString());
  return `${date(moment)}, ${moment.slice(11)}`;
}

export async function clockNotice() {
  /** @type {{host_s: number, believed_s: number, ledger_s: number, state: string}} */
  const clock = await get("clock");
  if (clock.state === "ok") return null;
  if (clock.state === "ledger_ahead")
    return notice("bad", t("clock.ahead"), t("clock.ahead_why", { ledger: stamp(clock.ledger_s) }));
  const host = stamp(clock.host_s);
  const confirm = () =>
    ask(t("clock.confirm_ask", { host }), {
      intro: t("clock.confirm_why"),
      label: t("clock.confirm"),
      submit: () => put("clock", { host_s: clock.host_s }).then(() => t("clock.confirmed")),
    });
  return notice(
    "bad",
    t("clock.doubted"),
    t("clock.doubted_why", { host, believed: stamp(clock.believed_s) }),
    actions(button(t("clock.confirm"), confirm)),
  );
}
