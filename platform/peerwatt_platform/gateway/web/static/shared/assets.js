// Batteries, vehicles, flexible use, generators and heating: in words, and as a form.

import { memberPath, put } from "../api.js";
import { date, number } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { day, tick } from "../ui/fields.js";
import { card, empty, items, notice } from "../ui/parts.js";
import { FORMS, about, assetGroups, unitFields } from "./asset_fields.js";
import { versionOn } from "./tariff.js";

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

function edit(member) {
  const earliest = session.community.forecasts_from;
  ask(t("equipment.change"), {
    fields: [...assetFields(), day("from_day", t("ui.from_day"), { min: earliest, hint: t("equipment.from_hint") })],
    values: { ...member.terms.assets, from_day: earliest },
    async submit({ from_day, ...assets }) {
      await put(`${memberPath(member.id)}/assets`, assets, { from_day });
      return t("ui.saved_from", { day: date(from_day) });
    },
  });
}

export function assetsCard(member) {
  const list = described(member.terms.assets);
  const same = (one) => JSON.stringify(one.terms.assets) === JSON.stringify(member.terms.assets);
  const { today } = session.community;
  const from =
    !same(versionOn(member.history, today)) &&
    member.history.find((one) => one.from_day > today && same(one))?.from_day;
  return card(
    [t("nav.equipment"), button(t("equipment.change"), () => edit(member))],
    from && notice("info", "", t("equipment.coming", { day: date(from) })),
    list.length ? items(list) : empty(t("equipment.none")),
  );
}
