// The forms that move a member's first and last day.

import { memberPath, put } from "../api.js";
import { date } from "../format.js";
import { t } from "../labels.js";
import { ask } from "../ui/act.js";
import { day } from "../ui/fields.js";
import { partyName } from "../words.js";

/**
 * @param {string} member
 * @param {string} initial
 */
export function moveFirstDay(member, initial) {
  ask(t("sharing.first_day_ask", { name: partyName(member) }), {
    intro: t("sharing.first_day_intro"),
    fields: [day("first_day", t("members.first_day"), { initial })],
    /** @param {{first_day: string}} start @param {object} asking */
    async submit(start, asking) {
      await put(`${memberPath(member)}/joining`, start, asking);
      return t("sharing.first_day_done", { day: date(start.first_day) });
    },
  });
}

/**
 * @param {string} member
 * @param {string} initial
 */
export function moveLastDay(member, initial) {
  ask(t("members.leave_ask", { name: partyName(member) }), {
    intro: t("members.leave_intro"),
    fields: [day("last_day", t("members.last_day"), { initial })],
    label: t("members.leave"),
    style: "danger",
    /** @param {{last_day: string}} end @param {object} asking */
    async submit(end, asking) {
      await put(`${memberPath(member)}/leaving`, end, asking);
      return t("members.leave_done", { day: date(end.last_day) });
    },
  });
}

/** @param {string} member */
export function keepMember(member) {
  ask(t("members.stay_ask", { name: partyName(member) }), {
    label: t("members.keep"),
    /** @param {object} _ @param {object} asking */
    submit: (_, asking) =>
      put(`${memberPath(member)}/leaving`, { last_day: null }, asking).then(() => t("members.stay_done")),
  });
}
