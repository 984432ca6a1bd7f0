// Batteries, vehicles, flexible use, generators and heating: in words, and as a form.

import { memberPath } from "../api.js";
import { number } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { button } from "../ui/act.js";
import { tick } from "../ui/fields.js";
import { card, empty, items, notice } from "../ui/parts.js";
import { FORMS, about, assetGroups, unitFields } from "./asset_fields.js";
import { askForChange, timelineOf, versionsOf } from "./timeline.js";

const figure = (value) => number(value, 2, 0);
const share = (value) => `${figure(100 * value)} %`;

export const batteryText = (one) =>
  t("equipment.battery_text", {
    kwh: figure(one.capacity_kwh),
    kw: figure(one.power_kw),
    least: share(one.min_soc),
    most: share(one.max_soc),
  });

// The shared battery has no generation, load or grid connection of its own.
export const batteryFields = () => unitFields("battery", ["inverter_kw", "grid_charging", "grid_export"]);

export const assetFields = () => [
  ...assetGroups(),
  tick("curtail", t("equipment.curtail"), {
    initial: true,
    hint: t("equipment.curtail_hint"),
  }),
];

export function described({ battery, ev_fleet: fleet, load_shift: shift, generators, heat, ...others }) {
  return [
    battery && [t("equipment.battery"), batteryText(battery)],
    fleet && [
      t("equipment.vehicles", { count: fleet.vehicles }),
      t("equipment.fleet_text", {
        arrive: fleet.arrive.slice(0, 5),
        leave: fleet.leave.slice(0, 5),
        share: share(fleet.departure_soc),
        kwh: figure(fleet.capacity_kwh),
      }),
    ],
    shift && [
      t("equipment.shift"),
      t("equipment.shift_text", { kw: figure(shift.power_kw), hours: figure(shift.hours) }),
    ],
    ...generators.map((one) => [t("equipment.generator"), t("equipment.generator_text", { kw: figure(one.max_kw) })]),
    heat && [t("equipment.heating"), t("equipment.heat_text", { kw: figure(heat.power_kw), kwh: figure(heat.store_kwh) })],
    ...FORMS.map(({ key }) => [others[key] ?? []].flat().length > 0 && [about(key, "title") ?? key, ""]),
  ].filter(Boolean);
}

export function assetsCard(member) {
  const timeline = {
    versions: versionsOf(member.history, (one) => one.terms.assets),
    route: `${memberPath(member.id)}/assets`,
    earliest: session.community.forecasts_from,
  };
  const change = () => askForChange(t("equipment.change"), timeline, assetFields(), { hint: t("equipment.from_hint") });
  function describe({ keys, notes }) {
    const list = described(keys);
    return [list.length ? items(list) : empty(t("equipment.none")), notes.map((said) => notice("warn", "", said))];
  }
  return card([t("nav.equipment"), button(t("equipment.change"), change)], timelineOf(timeline, describe));
}
