// Equipment counts toward the guarantee once the operator has confirmed it.

import { get, memberPath, patch, put } from "../api.js";
import { later } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { card, items, note, notice } from "../ui/parts.js";
import { partyName } from "../words.js";
import { assetFields, described } from "./assets.js";
import { differences, untouched } from "./timeline.js";

/** @typedef {{member: string, from_day: string | null, assets: any, confirmed: boolean}} Standing */

/**
 * The form shows every figure, costs included. A change that the operator makes in it is confirmed by being entered.
 * @param {Standing} standing
 */
function review({ member, from_day, assets }) {
  ask(t("devices.review_named", { name: partyName(member) }), {
    fields: assetFields(),
    values: assets,
    label: t("devices.confirm"),
    /** @param {object} seen @param {object} asking */
    async submit(seen, asking) {
      const changes = differences(untouched(assetFields(), assets), seen);
      const from = later(from_day ?? "", session.community.forecasts_from);
      if (Object.keys(changes).length) await patch(`${memberPath(member)}/assets/${from}`, changes, asking);
      else await put(`${memberPath(member)}/assets/confirmation`, assets);
      return t("devices.confirmed");
    },
  });
}

export async function unconfirmedCard() {
  /** @type {Standing[]} */
  const awaited = await get("unconfirmed-assets");
  const rows = awaited.map((one) => {
    const name = partyName(one.member);
    /** @type {string[][]} */
    const parts = described(one.assets);
    const tool = button(t("devices.review"), () => review(one), "", t("devices.review_named", { name }));
    return [name, parts.map(([title]) => title).join(", "), tool];
  });
  return rows.length > 0 && card(t("devices.unconfirmed"), note(t("devices.unconfirmed_why")), items(rows));
}

/** @param {string} member */
export async function unconfirmedNotice(member) {
  /** @type {Standing} */
  const standing = await get(`${memberPath(member)}/assets/confirmation`);
  return !standing.confirmed && notice("info", "", t("devices.awaited"));
}
