// Who holds the days up for want of readings, and the ways to go on without them.

import { memberPath, post, remove } from "../api.js";
import { addDays, date } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { day } from "../ui/fields.js";
import { actions, card, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { SHARED_STORAGE, partyName } from "../words.js";
import { moveFirstDay, moveLastDay } from "./tenure.js";
import { uploadReadings } from "./upload.js";

/** @typedef {{first_day: string, last_day: string}} Span */
/** @typedef {Span & {member: string, days: number, has_taken_part: boolean}} MemberGaps */
/** @typedef {Span & {days: number, days_without_readings: number, members: MemberGaps[]}} Waiting */

/** @param {Span & {days: number}} span */
export const daysText = ({ days, first_day, last_day }) =>
  days === 1 ? date(first_day) : t("sharing.days", { count: days, first: date(first_day), last: date(last_day) });

/** @param {MemberGaps} gaps */
function countAsZero({ member, first_day, last_day }) {
  ask(t("sharing.zero_ask", { name: partyName(member) }), {
    intro: t("sharing.zero_intro"),
    fields: [day("first_day", t("members.first_day")), day("last_day", t("members.last_day"))],
    values: { first_day, last_day },
    label: t("sharing.zero"),
    /** @param {Span} span */
    async submit(span) {
      const { days } = await post(`${memberPath(member)}/zero-readings`, span);
      return t("sharing.zero_done", { count: days });
    },
  });
}

/** @param {string} member */
export function removeMember(member) {
  const name = partyName(member);
  ask(t("sharing.remove_ask", { name }), {
    intro: t("sharing.remove_intro"),
    label: t("sharing.remove"),
    style: "danger",
    async submit() {
      await remove(memberPath(member));
      if (!location.hash.startsWith("#/members/")) return t("sharing.remove_done", { name });
      location.hash = "#/members";
      return undefined;
    },
  });
}

/** @param {MemberGaps} gaps */
function waysOut(gaps) {
  const { member } = gaps;
  const operates = session.me.role === "operator" && member !== SHARED_STORAGE;
  const movable = operates && !gaps.has_taken_part;
  return actions(
    button(t("ui.upload"), () => uploadReadings(member), "", t("readings.upload_for", { name: partyName(member) })),
    button(t("sharing.zero"), () => countAsZero(gaps)),
    movable && button(t("sharing.first_day"), () => moveFirstDay(member, addDays(gaps.last_day, 1))),
    operates && !movable && button(t("members.leave"), () => moveLastDay(member, addDays(gaps.first_day, -1))),
    movable && button(t("sharing.remove"), () => removeMember(member), "danger"),
  );
}

/** @param {Waiting} waiting */
export function waitingCard(waiting) {
  if (!waiting.days) return null;
  /** @param {MemberGaps} gaps */
  const name = (gaps) => partyName(gaps.member);
  const columns = [
    [t("ui.member"), name],
    [t("readings.missing"), daysText, "text"],
    ["", waysOut],
  ];
  return card(
    t("sharing.waiting"),
    p(
      t("overview.no_readings", { days: daysText(waiting) }),
      ". ",
      waiting.days_without_readings > 0 && t("sharing.unread", { count: waiting.days_without_readings }),
    ),
    waiting.members.length > 0 && table(t("sharing.holding_up"), columns, waiting.members, { search: name }),
  );
}
