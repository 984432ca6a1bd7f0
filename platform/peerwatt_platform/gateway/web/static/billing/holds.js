// What the automatic cycle holds before billing, and what a period still waits for.

import { get, path, post } from "../api.js";
import { amount, currency, monthName } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { uploadForAnyone } from "../shared/readings.js";
import { button, failure, refresh } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { bullets, card, go, items, note, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";

/**
 * @typedef {{id: string, kind: string, month: string, member: string | null, reason: string, remedy: string}} Hold
 * @typedef {{days_to_correct: number, coming: string[], holds: Hold[]}} Progress
 */

const MOST_SHOWN = 10;

/** Runs what is due without waiting for the next round, unless the cycle is paused. What looks wrong stays held. */
export const goOn = async () => session.community.automatic && post("cycle", undefined, { hold: true });

/** @param {Hold[]} holds */
async function accept(holds) {
  await post("holds/accept", { ids: holds.map((hold) => hold.id) });
  await goOn();
  refresh(t("holds.accepted"));
}

/** @param {Hold} hold */
function waysToMend({ kind, member }) {
  const own = member && go(path`members/${member}`, partyName(member));
  const uploads = go("readings", t("upload_records.title"));
  const upload = button(t("upload.open"), uploadForAnyone);
  const prices = ["tariffs", "settings", "billing"].map((route) => go(route, t(`nav.${route}`)));
  return {
    no_member: [go("members", t("nav.members")), upload],
    outside_membership: [own],
    provisional: [upload],
    unusual: [uploads],
    direction: [uploads, own],
    price: prices,
  }[kind];
}

/**
 * Each hold as an item of a list of things to do.
 * @param {Hold[]} holds
 */
export const holdItems = (holds) => [
  ...holds
    .slice(0, MOST_SHOWN)
    .map((hold) => [
      `${t("holds.held", { month: monthName(hold.month) })} ${hold.reason}`,
      hold.remedy,
      waysToMend(hold),
      button(t("holds.accept"), () => accept([hold])),
    ]),
  holds.length > 1 && [
    t("holds.all", { count: holds.length }),
    holds.length > MOST_SHOWN && bullets(holds.slice(MOST_SHOWN).map((hold) => hold.reason)),
    button(t("holds.accept_all"), () => accept(holds)),
  ],
];

/** @param {Hold[]} holds */
export const holdsCard = (holds) => holds.length > 0 && card(t("holds.title"), items(holdItems(holds)));

/**
 * It fills itself in, since a large community's take a while.
 * @param {string} month
 */
function comingCorrections(month) {
  const node = el("div", { "aria-live": "polite", "aria-busy": "true" }, p(t("billing.working")));
  /** @type {[string, (row: [string, number]) => string][]} */
  const columns = [
    [t("ui.member"), ([member]) => partyName(member)],
    [`${t("holds.correction")}, ${currency()}`, ([, micro]) => amount(micro)],
  ];
  /** @param {{corrections_micro: Record<string, number>}} drafts */
  function show(drafts) {
    const rows = Object.entries(drafts.corrections_micro);
    const none = t("holds.no_corrections");
    fill(node, table(t("holds.corrections"), columns, rows, { none }), rows.length > 0 && note(t("steps.signs")));
  }
  get(`months/${month}/drafts`)
    .then(show, (/** @type {Error} */ error) => fill(node, failure(error)))
    .finally(() => node.removeAttribute("aria-busy"));
  return node;
}

/**
 * @param {string} month
 * @param {Progress} progress
 * @param {boolean} corrects A bill is issued, and no longer right.
 */
export const comingCard = (month, { coming }, corrects) =>
  (coming.length > 0 || corrects) &&
  card(
    t("holds.on_its_way"),
    bullets(coming),
    !session.community.automatic && note(t("overview.manual_why")),
    corrects && comingCorrections(month),
  );
