// The offer to move a market of the first release to the new contract, and the proof afterwards.

import { post } from "../api.js";
import { amount, date } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { card, details, notice, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";

/** @typedef {{party: string, old_micro: number, carried_micro: number}} Carried */
/** @typedef {{state: string, first_day: string, balances: Carried[]}} Move */

/**
 * How a version of the rules counts import and export. The first contract nets them, whatever the rules say.
 * @param {boolean} netting
 * @param {string?} fromDay
 * @param {Move?} move
 */
export function directionsText(netting, fromDay, move) {
  if (netting || move?.state === "possible") return t("sharing.netted");
  if (!move?.first_day || (fromDay ?? session.community.first_day) >= move.first_day) return t("sharing.apart");
  return t("sharing.apart_from", { day: date(move.first_day) });
}

/** @param {Move?} move */
export function moveCard(move) {
  if (!move || move.state === "current") return null;
  const day = date(move.first_day);
  if (move.state === "moving") return card(t("move.title"), notice("info", "", t("move.moving")));
  if (move.state === "possible") {
    const confirm = () =>
      ask(t("move.ask", { day }), {
        intro: t("move.intro"),
        label: t("move.confirm"),
        submit: () => post("ledger/move", { first_day: move.first_day }).then(() => t("move.done", { day })),
      });
    return card([t("move.title"), button(t("move.confirm"), confirm, "primary")], p(t("move.offer", { day })));
  }
  /** @type {[string, (row: Carried) => string][]} */
  const columns = [
    [t("ui.member"), (row) => partyName(row.party)],
    [t("move.old"), (row) => amount(row.old_micro)],
    [t("move.carried"), (row) => amount(row.carried_micro)],
  ];
  return card(
    t("move.title"),
    p(t("move.done", { day })),
    move.state === "carrying" && p(t("move.carrying")),
    details(t("move.balances"), table(t("move.balances"), columns, move.balances)),
  );
}
