// What statements say, how the cycle runs, the market's rules, and the ledger.

import { get, patch, put } from "../api.js";
import { currency, date, number, perKwh, price } from "../format.js";
import { session } from "../session.js";
import { batteryFields, batteryText } from "../shared/assets.js";
import { versionOn } from "../shared/tariff.js";
import { ask, button } from "../ui/act.js";
import { el } from "../ui/dom.js";
import {
  choice,
  clock,
  day,
  decimal,
  folded,
  group,
  mapping,
  names,
  numberOrName,
  optionalGroup,
  paragraph,
  percent,
  text,
  tick,
} from "../ui/fields.js";
import { card, columns, details, facts, heading, note } from "../ui/parts.js";
import { ALLOCATIONS, PRICE_RULES, ROLES } from "../words.js";
import { fromDay, usualChange } from "./membership.js";

const optional = { optional: true };

function change(title, settings, fields) {
  // Only the form's own keys are sent.
  const values = Object.fromEntries(fields.map(({ key }) => [key, settings[key]]));
  ask(title, { fields, values, submit: (given) => patch("settings", given).then(() => "Saved.") });
}

const statementFields = () => [
  paragraph("issuer", "Sender", { optional: true, blank: "", hint: "Name, address and tax number." }),
  paragraph("payment_note", "How to pay", { optional: true, blank: "", hint: "Bank details and terms." }),
  decimal("vat_percent", "VAT", { unit: "%", max: 100 }),
  decimal("currency_decimals", "Decimals of the currency", { max: 6 }),
];

const cycleFields = () => [
  tick("automatic", "Plan, settle and bill automatically"),
  tick("members_send_readings", "Members may send their own readings", {
    hint: "They are taken on trust, until you or the meter authority send measured ones.",
  }),
  clock("gate_closure", "Tomorrow is planned at"),
  day("first_day", "First day billed", {
    hint: "Earlier readings serve only for forecasts. If you move it back, those days are settled at once, with the members and tariffs entered for them.",
  }),
  decimal("estimate_after_hours", "Estimate missing readings after", {
    unit: "hours",
    optional: true,
    blank: null,
    hint: "If empty, a day waits for you.",
  }),
  decimal("quiet_minutes", "Correct a day after", { unit: "minutes", hint: "Counted from its last new reading." }),
];

const ruleFields = (tariffs) => [
  fromDay(),
  group("market", "Trading", [
    choice("allocation", "Power is shared", { among: Object.entries(ALLOCATIONS), wide: true }),
    choice("pricing", "Local price", { among: Object.entries(PRICE_RULES), wide: true }),
    decimal("discount", "Discount", { unit: perKwh(), min: undefined, when: ({ pricing }) => pricing === "discount" }),
    decimal("transmission_tariff", "Transmission tariff", {
      unit: perKwh(),
      min: undefined,
      when: ({ pricing }) => pricing === "lowest-tariff",
    }),
    decimal("local_fee", "Local network fee", { unit: perKwh() }),
    percent("loss", "Lost on the way", { max: 90 }),
    choice("shared_meter", "One grid meter for all, on tariff", {
      among: tariffs.map((name) => [name, name]),
      optional: true,
      none: "No: each has its own",
    }),
    tick("no_worse_off", "Guarantee that no member pays more than on its own"),
    tick("resale", "Members may resell power from the grid"),
  ]),
  optionalGroup("shared_storage", "A shared battery", [
    choice("pricing", "It trades", {
      among: [
        ["market", "At the local price"],
        ["compensated", "At compensated prices"],
        ["retail", "At retail prices"],
      ],
      wide: true,
    }),
    ...batteryFields(),
    mapping("owners", "Owners", "an owner", [text("name", "Member's id"), decimal("weight", "Parts owned")], {
      hint: "With none, all members own it equally.",
    }),
  ]),
  folded("Outages and zones", [
    group("compensation", "Compensation from the network operator", [
      decimal("per_minute", "Per minute", { unit: currency() }),
      decimal("per_kwh", "Per kWh not supplied", { unit: currency() }),
      decimal("per_fault", "Per fault", { unit: currency() }),
    ]),
    optionalGroup("reserve", "Keep batteries charged for an outage", [
      decimal("hours", "Enough for", { unit: "hours" }),
      names("essential", "Only these appliance groups", optional),
      numberOrName("storm_warning", "On days when this is above zero", {
        initial: 1,
        hint: "1 for always, or the name of a series.",
      }),
    ]),
    group("network", "Network", [
      decimal("transformer_kw", "Transformer limit", { unit: "kW", optional: true }),
      decimal("expected_fault_minutes", "Ration energy to last", { unit: "minutes", optional: true }),
      names("shed_order", "Appliance groups, first switched off first", { wide: true }),
    ]),
    group("zone", "Zone", [
      clock("start", "High tariff from", optional),
      clock("end", "High tariff until", optional),
      percent("dno_share", "Network operator's share"),
      numberOrName("carbon_intensity", "Carbon intensity", { unit: "kg per kWh" }),
      decimal("carbon_price", "Carbon price", { unit: `${currency()} per tonne` }),
    ]),
  ]),
];

async function changeRules(versions) {
  const tariffs = [...new Set((await get("tariffs")).map((one) => one.name))];
  ask("Change the market's rules", {
    fields: ruleFields(tariffs),
    values: versionOn(versions, usualChange()).rules,
    submit: ({ from_day, ...rules }) =>
      put(`rules/${from_day}`, rules).then(() => `Saved. It counts from ${date(from_day)}.`),
  });
}

const ruleFacts = ({ market, shared_storage: battery, reserve }) =>
  facts(
    ["Power is shared", ALLOCATIONS[market.allocation]],
    ["Local price", PRICE_RULES[market.pricing] ?? market.pricing],
    ["Local network fee", `${price(market.local_fee)} ${perKwh()}`],
    ["Lost on the way", `${number(100 * market.loss, 2, 0)} %`],
    ["Guarantee", market.no_worse_off ? "No member pays more than on its own" : "None"],
    ["Shared battery", battery && batteryText(battery)],
    ["Reserve", reserve && `${number(reserve.hours, 2, 0)} hours`],
  );

function ledgerCard(ledger) {
  const code = (text) => el("code", null, text);
  return card(
    "Ledger",
    facts(
      ["Time for challenges", `${number(session.community.challenge_hours, 2, 0)} hours`],
      ["Latest block", ledger ? number(ledger.block, 0) : "The ledger cannot be reached"],
    ),
    ledger &&
      details(
        "Hash and keys",
        facts(
          ["Block hash", code(ledger.block_hash)],
          ...Object.entries(ledger.roles).map(([role, keys]) => [
            ROLES[role] ?? "Administrator",
            code(keys.join("\n")),
          ]),
        ),
      ),
    note("Back up the database and the ledger together, with ", code("peerwatt backup"), " on the server."),
  );
}

export async function settingsPage() {
  const [settings, versions, ledger] = await Promise.all([
    get("settings"),
    get("rules"),
    get("ledger").catch(() => null),
  ]);
  const { today } = session.community;
  const changer = (title, fields) =>
    button("Change", () => change(title, settings, fields()), "", `Change ${title.toLowerCase()}`);
  const coming = versions
    .filter((one) => one.from_day > today)
    .map((one) => details(`From ${date(one.from_day)}`, ruleFacts(one.rules)));
  return [
    heading("Settings"),
    columns(
      card(
        ["Statements", changer("Statements", statementFields)],
        facts(
          ["Sender", settings.issuer || "Not set"],
          ["How to pay", settings.payment_note || "Not set"],
          ["VAT", `${number(settings.vat_percent, 2, 0)} %`],
        ),
      ),
      card(
        ["The daily cycle", changer("The daily cycle", cycleFields)],
        facts(
          ["Runs", settings.automatic ? "Automatically" : "Only when you start it"],
          ["First day billed", date(settings.first_day)],
          ["Tomorrow is planned", `At ${settings.gate_closure.slice(0, 5)}`],
          [
            "Missing readings",
            settings.estimate_after_hours === null
              ? "The day waits for you"
              : `Estimated after ${number(settings.estimate_after_hours, 2, 0)} hours`,
          ],
          ["Members' own readings", settings.members_send_readings ? "Taken" : "Refused"],
        ),
      ),
      card(
        ["Market rules", button("Change", () => changeRules(versions), "", "Change the market's rules")],
        ruleFacts(versionOn(versions, today).rules),
        coming,
      ),
      ledgerCard(ledger),
    ),
  ];
}
