// Batteries, vehicles, flexible use and generators: in words, and as a form.

import { memberPath, put } from "../api.js";
import { counted, currency, date, number, perKwh } from "../format.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { clock, day, decimal, folded, optionalGroup, percent, rows, tick } from "../ui/fields.js";
import { card, empty, items, notice } from "../ui/parts.js";
import { versionOn } from "./tariff.js";

const figure = (value) => number(value, 2, 0);
const share = (value) => `${figure(100 * value)} %`;
const optional = { optional: true };

export const batteryText = (one) =>
  `${figure(one.capacity_kwh)} kWh and ${figure(one.power_kw)} kW, kept between ${share(one.min_soc)} and ${share(one.max_soc)}`;

export const batteryFields = () => [
  decimal("capacity_kwh", "Capacity", { unit: "kWh" }),
  decimal("power_kw", "Power", { unit: "kW" }),
  percent("min_soc", "Never below", { initial: 0.1, hint: "Charge that the plan leaves alone." }),
  percent("max_soc", "Never above", { initial: 1 }),
  folded("More about the battery", [
    percent("charge_efficiency", "Charging efficiency", { initial: 0.95 }),
    percent("discharge_efficiency", "Discharging efficiency", { initial: 0.95 }),
    percent("initial_soc", "Charge on its first day", optional),
    decimal("wear_cost", "Cost of wear", {
      unit: perKwh(),
      initial: 0,
      hint: "It discharges only if that earns more.",
    }),
    decimal("inverter_kw", "Inverter shared with solar", { unit: "kW", optional: true }),
    decimal("price", "Purchase price", { unit: currency(), optional: true }),
  ]),
];

const assetFields = () => [
  optionalGroup("battery", "A battery", batteryFields()),
  optionalGroup("ev_fleet", "Electric vehicles", [
    decimal("vehicles", "How many", { initial: 1, min: 1 }),
    decimal("capacity_kwh", "Battery of each", { unit: "kWh" }),
    decimal("charger_kw", "Charger of each", { unit: "kW" }),
    clock("arrive", "Plugged in at", { initial: "18:00" }),
    clock("leave", "Unplugged at", { initial: "07:00" }),
    percent("arrival_soc", "Charge on arrival", { initial: 0.4 }),
    percent("departure_soc", "Charge wanted on leaving", { initial: 0.8 }),
    tick("weekdays_only", "On weekdays only", { initial: true }),
    folded("More about the vehicles", [
      percent("min_soc", "Never below", { initial: 0 }),
      percent("max_soc", "Never above", { initial: 1 }),
      percent("efficiency", "Efficiency", { initial: 0.95 }),
    ]),
  ]),
  optionalGroup("load_shift", "Use that can wait, such as heating or cooling", [
    decimal("power_kw", "Power that can wait", { unit: "kW" }),
    decimal("hours", "For how long", { unit: "hours", initial: 4 }),
    decimal("cost", "Cost of waiting", { unit: perKwh(), initial: 0 }),
    clock("start", "Only from", optional),
    clock("end", "Only until", optional),
    tick("weekdays_only", "On weekdays only"),
  ]),
  rows("generators", "Generators that burn fuel", "a generator", [
    decimal("max_kw", "Most power", { unit: "kW" }),
    decimal("min_kw", "Least power when on", { unit: "kW", initial: 0 }),
    decimal("fuel_cost", "Fuel", { unit: perKwh(), min: undefined }),
    decimal("running_cost", "Running cost", { unit: `${currency()} per hour`, initial: 0 }),
    decimal("startup_cost", "Cost of a start", { unit: currency(), initial: 0 }),
    decimal("ramp_kw_per_hour", "Fastest change", { unit: "kW per hour", optional: true }),
  ]),
  tick("curtail", "Solar or wind power may be turned down", {
    initial: true,
    hint: "For instance when feeding in would cost money.",
  }),
];

function described({ battery, ev_fleet: fleet, load_shift: shift, generators }) {
  return [
    battery && ["Battery", batteryText(battery)],
    fleet && [
      counted(fleet.vehicles, "electric vehicle"),
      `Plugged in from ${fleet.arrive.slice(0, 5)} to ${fleet.leave.slice(0, 5)}, leaving with ${share(fleet.departure_soc)} of ${figure(fleet.capacity_kwh)} kWh`,
    ],
    shift && ["Use that can wait", `${figure(shift.power_kw)} kW for up to ${figure(shift.hours)} hours`],
    ...generators.map((one) => ["Generator", `Up to ${figure(one.max_kw)} kW`]),
  ].filter(Boolean);
}

function edit(member) {
  const earliest = session.community.forecasts_from;
  ask("Change equipment", {
    fields: [
      ...assetFields(),
      day("from_day", "From", { min: earliest, hint: "Plans that are already made stay as they are." }),
    ],
    values: { ...member.terms.assets, from_day: earliest },
    async submit({ from_day, ...assets }) {
      await put(`${memberPath(member.id)}/assets`, assets, { from_day });
      return `Saved. It counts from ${date(from_day)}.`;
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
    ["Equipment", button("Change equipment", () => edit(member))],
    from && notice("info", "", `This is how it will be from ${date(from)}.`),
    list.length ? items(list) : empty("No battery, vehicle or other flexible equipment. None is needed to take part."),
  );
}
