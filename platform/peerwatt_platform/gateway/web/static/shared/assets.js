// Batteries, vehicles, flexible use and generators: in words, and as a form.

import { memberPath, put } from "../api.js";
import { currency, date, number, perKwh } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { clock, day, decimal, folded, optionalGroup, percent, rows, tick } from "../ui/fields.js";
import { card, empty, items, notice } from "../ui/parts.js";
import { versionOn } from "./tariff.js";

const figure = (value) => number(value, 2, 0);
const share = (value) => `${figure(100 * value)} %`;
const optional = { optional: true };

export const batteryText = (one) =>
  t("equipment.battery_text", {
    kwh: figure(one.capacity_kwh),
    kw: figure(one.power_kw),
    least: share(one.min_soc),
    most: share(one.max_soc),
  });

export const batteryFields = () => [
  decimal("capacity_kwh", t("equipment.capacity"), { unit: "kWh" }),
  decimal("power_kw", t("equipment.power"), { unit: "kW" }),
  percent("min_soc", t("equipment.min_soc"), { initial: 0.1, hint: t("equipment.min_soc_hint") }),
  percent("max_soc", t("equipment.max_soc"), { initial: 1 }),
  folded(t("equipment.more_battery"), [
    percent("charge_efficiency", t("equipment.charge_efficiency"), { initial: 0.95 }),
    percent("discharge_efficiency", t("equipment.discharge_efficiency"), { initial: 0.95 }),
    percent("initial_soc", t("equipment.initial_soc"), optional),
    decimal("wear_cost", t("equipment.wear_cost"), {
      unit: perKwh(),
      initial: 0,
      hint: t("equipment.wear_hint"),
    }),
    decimal("inverter_kw", t("equipment.inverter"), { unit: "kW", optional: true }),
    decimal("price", t("equipment.price"), { unit: currency(), optional: true }),
  ]),
];

const assetFields = () => [
  optionalGroup("battery", t("equipment.a_battery"), batteryFields()),
  optionalGroup("ev_fleet", t("equipment.fleet"), [
    decimal("vehicles", t("equipment.how_many"), { initial: 1, min: 1 }),
    decimal("capacity_kwh", t("equipment.each_battery"), { unit: "kWh" }),
    decimal("charger_kw", t("equipment.each_charger"), { unit: "kW" }),
    clock("arrive", t("equipment.arrive"), { initial: "18:00" }),
    clock("leave", t("equipment.leave"), { initial: "07:00" }),
    percent("arrival_soc", t("equipment.arrival_soc"), { initial: 0.4 }),
    percent("departure_soc", t("equipment.departure_soc"), { initial: 0.8 }),
    tick("weekdays_only", t("equipment.weekdays"), { initial: true }),
    folded(t("equipment.more_fleet"), [
      percent("min_soc", t("equipment.min_soc"), { initial: 0 }),
      percent("max_soc", t("equipment.max_soc"), { initial: 1 }),
      percent("efficiency", t("equipment.efficiency"), { initial: 0.95 }),
    ]),
  ]),
  optionalGroup("load_shift", t("equipment.shift_field"), [
    decimal("power_kw", t("equipment.shift_power"), { unit: "kW" }),
    decimal("hours", t("equipment.shift_hours"), { unit: t("ui.hours"), initial: 4 }),
    decimal("cost", t("equipment.shift_cost"), { unit: perKwh(), initial: 0 }),
    clock("start", t("equipment.only_from"), optional),
    clock("end", t("equipment.only_until"), optional),
    tick("weekdays_only", t("equipment.weekdays")),
  ]),
  rows("generators", t("equipment.generators"), t("equipment.add_generator"), [
    decimal("max_kw", t("equipment.max_kw"), { unit: "kW" }),
    decimal("min_kw", t("equipment.min_kw"), { unit: "kW", initial: 0 }),
    decimal("fuel_cost", t("equipment.fuel"), { unit: perKwh(), min: undefined }),
    decimal("running_cost", t("equipment.running_cost"), {
      unit: t("equipment.per_hour", { currency: currency() }),
      initial: 0,
    }),
    decimal("startup_cost", t("equipment.startup_cost"), { unit: currency(), initial: 0 }),
    decimal("ramp_kw_per_hour", t("equipment.ramp"), { unit: t("equipment.kw_per_hour"), optional: true }),
  ]),
  tick("curtail", t("equipment.curtail"), {
    initial: true,
    hint: t("equipment.curtail_hint"),
  }),
];

function described({ battery, ev_fleet: fleet, load_shift: shift, generators }) {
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
