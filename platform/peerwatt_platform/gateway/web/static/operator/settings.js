// What statements say, how the cycle runs, the market's rules, and the ledger.

import { get, patch } from "../api.js";
import { feesField, fixedPriceFields, gridPayerFields, moneyFacts, periodFields, tidied } from "../billing/fields.js";
import { confirmEarlierStart } from "../billing/outlook.js";
import { communityVatFields, communityVatText } from "../billing/vat_fields.js";
import { currency, date, number, perKwh, price } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { batteryFields, batteryText } from "../shared/assets.js";
import { askForChange, changedKeys, timelineOf, untouched, versionsOf } from "../shared/timeline.js";
import { issuerFacts, issuerFields } from "../treasury/details.js";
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
  percent,
  text,
  tick,
} from "../ui/fields.js";
import { card, columns, details, facts, heading, link, note } from "../ui/parts.js";
import { ALLOCATIONS, PRICE_RULES, ROLES } from "../words.js";
import { directionsText, moveCard } from "./move.js";
import { roundsFact, roundsField } from "./sharing.js";

const optional = { optional: true };

function change(title, settings, fields) {
  // Only the form's own keys are sent, and of those only the ones that were changed.
  const values = Object.fromEntries(fields.map(({ key }) => [key, settings[key]]));
  const submit = (given) =>
    given.first_day < settings.first_day && given.first_day < session.community.today
      ? confirmEarlierStart(settings, given)
      : patch("settings", changedKeys(untouched(fields, values), given)).then(() => t("ui.saved"));
  ask(title, { fields, values, submit });
}

const statementFields = (settings) => [
  ...issuerFields(),
  ...communityVatFields(settings),
  ...periodFields(),
  decimal("currency_decimals", t("settings.decimals"), { max: 6 }),
];

const cycleFields = () => [
  tick("automatic", t("settings.automatic")),
  tick("members_send_readings", t("settings.own_readings"), {
    hint: t("settings.own_readings_hint"),
  }),
  tick("private_rpc", t("move.private"), { hint: t("move.private_hint") }),
  clock("gate_closure", t("settings.gate")),
  day("first_day", t("settings.first_day"), {
    hint: t("settings.first_day_hint"),
  }),
  decimal("estimate_after_hours", t("settings.estimate"), {
    unit: t("ui.hours"),
    optional: true,
    blank: null,
    hint: t("settings.estimate_hint"),
  }),
  decimal("quiet_minutes", t("settings.quiet"), { unit: t("ui.minutes"), hint: t("settings.quiet_hint") }),
];

const ruleFields = (tariffs) => [
  group("market", t("settings.trading"), [
    choice("allocation", t("settings.allocation"), { among: Object.entries(ALLOCATIONS), wide: true }),
    roundsField(),
    choice("pricing", t("settings.pricing"), { among: Object.entries(PRICE_RULES), wide: true }),
    ...fixedPriceFields(),
    decimal("discount", t("settings.discount"), {
      unit: perKwh(),
      min: undefined,
      when: ({ pricing }) => pricing === "discount",
    }),
    decimal("transmission_tariff", t("settings.transmission"), {
      unit: perKwh(),
      min: undefined,
      when: ({ pricing }) => pricing === "lowest-tariff",
    }),
    decimal("local_fee", t("line.local_fee"), { unit: perKwh() }),
    percent("loss", t("settings.loss"), { max: 90 }),
    choice("shared_meter", t("settings.shared_meter"), {
      among: tariffs.map((name) => [name, name]),
      optional: true,
      none: t("settings.own_meters"),
    }),
    ...gridPayerFields(),
    tick("no_worse_off", t("settings.guarantee")),
    percent("equipment_share", t("saving.equipment_share"), { hint: t("saving.equipment_share_hint") }),
    tick("netting", t("sharing.netting"), { hint: t("sharing.netting_hint") }),
    tick("resale", t("settings.resale")),
    tick("site_meter", t("site.meter"), { hint: t("site.meter_hint") }),
  ]),
  feesField(),
  optionalGroup("shared_storage", t("settings.battery"), [
    choice("pricing", t("settings.battery_trades"), {
      among: [
        ["market", t("settings.at_local")],
        ["compensated", t("settings.at_compensated")],
        ["retail", t("settings.at_retail")],
      ],
      wide: true,
    }),
    ...batteryFields(),
    mapping(
      "owners",
      t("settings.owners"),
      t("settings.add_owner"),
      [text("name", t("settings.owner_id")), decimal("weight", t("settings.parts"))],
      {
        hint: t("settings.owners_hint"),
      },
    ),
  ]),
  folded(t("settings.outages"), [
    group("compensation", t("settings.compensation"), [
      decimal("per_minute", t("settings.per_minute"), { unit: currency() }),
      decimal("per_kwh", t("settings.per_kwh"), { unit: currency() }),
      decimal("per_fault", t("settings.per_fault"), { unit: currency() }),
    ]),
    optionalGroup("reserve", t("settings.keep_reserve"), [
      decimal("hours", t("settings.enough"), { unit: t("ui.hours") }),
      names("essential", t("settings.essential"), optional),
      numberOrName("storm_warning", t("settings.storm"), {
        initial: 1,
        hint: t("settings.storm_hint"),
      }),
    ]),
    group("network", t("settings.network"), [
      decimal("transformer_kw", t("settings.transformer"), { unit: "kW", optional: true }),
      decimal("min_voltage_pu", t("network.lowest"), { unit: "pu" }),
      decimal("max_voltage_pu", t("network.highest"), { unit: "pu" }),
      decimal("max_loading_pct", t("network.loading"), { unit: "%" }),
      decimal("expected_fault_minutes", t("settings.ration"), { unit: t("ui.minutes"), optional: true }),
      names("shed_order", t("settings.shed_order"), { wide: true }),
    ]),
    group("zone", t("settings.zone"), [
      clock("start", t("settings.high_from"), optional),
      clock("end", t("settings.high_until"), optional),
      percent("dno_share", t("settings.dno_share")),
      numberOrName("carbon_intensity", t("settings.carbon"), { unit: t("settings.kg_per_kwh") }),
      decimal("carbon_price", t("settings.carbon_price"), { unit: t("settings.per_tonne", { currency: currency() }) }),
    ]),
  ]),
];

async function changeRules(timeline) {
  const tariffs = [...new Set((await get("tariffs")).map((one) => one.name))];
  askForChange(t("settings.change_rules"), timeline, ruleFields(tariffs), { sent: tidied });
}

const ruleFacts = ({ market, fees, shared_storage: battery, reserve }, fromDay, move) =>
  facts(
    [t("settings.allocation"), ALLOCATIONS[market.allocation]],
    roundsFact(market),
    [t("sharing.directions"), directionsText(market.netting, fromDay, move)],
    ...moneyFacts({ market, fees }),
    [t("line.local_fee"), `${price(market.local_fee)} ${perKwh()}`],
    [t("settings.loss"), `${number(100 * market.loss, 2, 0)} %`],
    [t("line.guarantee"), market.no_worse_off ? t("settings.guaranteed") : t("settings.none")],
    [t("line.equipment_share"), market.equipment_share > 0 && `${number(100 * market.equipment_share, 2, 0)} %`],
    [t("party.shared_storage"), battery && batteryText(battery)],
    [t("site.steering"), market.site_meter && t("site.steered")],
    [t("settings.reserve"), reserve && t("settings.hours", { hours: number(reserve.hours, 2, 0) })],
  );

function ledgerCard(ledger) {
  const code = (text) => el("code", null, text);
  return card(
    t("settings.ledger"),
    facts(
      [t("settings.window"), t("settings.hours", { hours: number(session.community.challenge_hours, 2, 0) })],
      [t("ui.state"), ledger ? t("settings.ledger_up") : t("settings.ledger_down")],
    ),
    ledger &&
      details(
        t("ui.experts"),
        facts(
          [t("settings.block"), number(ledger.block, 0)],
          [t("settings.hash"), code(ledger.block_hash)],
          ...Object.entries(ledger.roles).map(([role, keys]) => [
            ROLES[role] ?? t("settings.administrator"),
            code(keys.join("\n")),
          ]),
        ),
      ),
    note(t("settings.ledger_about")),
    note(t("settings.backup"), " ", code("peerwatt backup")),
  );
}

export async function settingsPage() {
  const [settings, versions, ledger, move] = await Promise.all([
    get("settings"),
    get("rules"),
    get("ledger").catch(() => null),
    get("ledger/move").catch(() => null),
  ]);
  const changer = (name, fields) => button(t("ui.change"), () => change(name, settings, fields(settings)), "", name);
  const timeline = { versions: versionsOf(versions, (one) => one.rules), route: "rules" };
  return [
    heading(t("nav.settings")),
    columns(
      card(
        [t("statement.list"), changer(t("settings.change_statements"), statementFields)],
        facts(
          ...issuerFacts(settings),
          [t("ui.vat"), communityVatText(settings)],
          [t("billing.period"), t(`billing.choice.period.${settings.period}`)],
        ),
        note(link("mail", t("outbox.server")), " · ", link("automation", t("intake.title"))),
      ),
      card(
        [t("settings.cycle"), changer(t("settings.change_cycle"), cycleFields)],
        facts(
          [t("settings.runs"), settings.automatic ? t("settings.automatically") : t("settings.manually")],
          [t("settings.first_day"), date(settings.first_day)],
          [t("settings.planned"), t("settings.at", { time: settings.gate_closure.slice(0, 5) })],
          [
            t("readings.gaps"),
            settings.estimate_after_hours === null
              ? t("settings.waits")
              : t("settings.estimated_after", { hours: number(settings.estimate_after_hours, 2, 0) }),
          ],
          [
            t("settings.members_readings"),
            settings.members_send_readings ? t("settings.taken") : t("settings.refused"),
          ],
        ),
      ),
      card(
        [t("settings.rules"), button(t("ui.change"), () => changeRules(timeline), "", t("settings.change_rules"))],
        timelineOf(timeline, (one) => ruleFacts(one.keys, one.from_day, move)),
      ),
      ledgerCard(ledger),
      moveCard(move),
    ),
  ];
}
