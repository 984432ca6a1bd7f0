// The form of those who are still planning. The server stores it once it has found nothing wrong.

import { t } from "../labels.js";
import { form } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { Mistake, choice, decimal, file, group, percent, text, tick } from "../ui/fields.js";
import { go, heading } from "../ui/parts.js";
import { moveTo, send } from "./progress.js";

/**
 * @typedef {object} PlanState
 * @property {Record<string, any>} answers
 * @property {string} members_file
 * @property {number} members
 * @property {string | null} weather_file
 * @property {number} share_done
 * @property {string | null} failure
 * @property {boolean} finished
 */

const MOST_MEGABYTES = 16;

/** @param {File} [chosen] */
async function encoded(chosen) {
  if (!chosen) return null;
  if (chosen.size > MOST_MEGABYTES * 2 ** 20)
    throw new Mistake(t("planner.too_large", { file: chosen.name, megabytes: MOST_MEGABYTES }));
  const reader = new FileReader();
  await new Promise((onload, refuse) => {
    // A browser does not read a file that was saved again after it was chosen.
    const onerror = () => refuse(new Mistake(t("planner.choose_again", { file: chosen.name })));
    Object.assign(reader, { onload, onerror }).readAsDataURL(chosen);
  });
  return { name: chosen.name.slice(-100).trim(), content: String(reader.result).split(",")[1] ?? "" };
}

/**
 * The form's fields by group.
 * @param {PlanState | null} plan
 */
function fieldGroups(plan) {
  const kept = plan && t("planner.list_kept", { file: plan.members_file, count: plan.members });
  const perKwh = { unit: t("planner.per_kwh") };
  return {
    community: [
      text("name", t("guide.name")),
      text("currency", t("guide.currency"), { initial: "EUR", hint: t("guide.currency_hint") }),
      file("members", t("planner.list"), { optional: Boolean(plan), hint: kept ?? t("planner.list_hint") }),
    ],
    roof: [
      decimal("kwp", t("planner.kwp"), { unit: t("planner.kwp_unit"), hint: t("planner.kwp_hint") }),
      decimal("tilt", t("planner.tilt"), { unit: "°", initial: 30, hint: t("planner.tilt_hint") }),
      decimal("azimuth", t("planner.azimuth"), { unit: "°", initial: 180, hint: t("planner.azimuth_hint") }),
      decimal("yield_kwh_per_kwp", t("planner.yield"), {
        unit: `kWh/${t("planner.kwp_unit")}`,
        optional: true,
        hint: t("planner.yield_hint"),
      }),
      decimal("battery_kwh", t("planner.battery"), { unit: "kWh", optional: true, hint: t("planner.battery_hint") }),
    ],
    place: [
      decimal("latitude", t("planner.latitude"), { min: -90, hint: t("planner.latitude_hint") }),
      decimal("longitude", t("planner.longitude"), { min: -180, hint: t("planner.longitude_hint") }),
      choice("timezone", t("upload.timezone"), {
        among: Intl.supportedValuesOf("timeZone").map((zone) => [zone, zone]),
        initial: Intl.DateTimeFormat().resolvedOptions().timeZone,
      }),
      file("weather", t("planner.weather"), { optional: true, hint: t("planner.weather_hint") }),
      plan?.weather_file && tick("keep_weather", t("planner.keep_weather", { file: plan.weather_file }), { initial: true }),
    ],
    prices: [
      decimal("import_price", t("guide.import_price"), { ...perKwh, hint: t("planner.import_hint") }),
      decimal("export_price", t("planner.export_price"), perKwh),
      decimal("price", t("planner.price"), { ...perKwh, hint: t("planner.price_hint") }),
    ],
    costs: [
      decimal("cost_per_kwp", t("planner.cost_per_kwp"), { hint: t("planner.cost_hint") }),
      decimal("cost_per_kwh", t("planner.cost_per_kwh"), { optional: true }),
      decimal("yearly_cost", t("planner.yearly_cost"), { optional: true, hint: t("planner.yearly_cost_hint") }),
      decimal("years", t("planner.years"), { initial: 25 }),
      percent("discount_rate", t("planner.discount_rate"), { initial: 0.04, max: 30 }),
    ],
  };
}

/**
 * The form is several screens long, so what is wrong with a field is said beneath it.
 * @param {HTMLElement} node
 */
function withFaultsInPlace(node) {
  const fault = node.querySelector("[role=alert]");
  const place = () => {
    const field = node.querySelector("[aria-invalid=true]");
    if (field) field.after(fault);
    else node.lastElementChild.before(fault);
    if (fault.hasChildNodes()) fault.scrollIntoView({ block: "center" });
  };
  new MutationObserver(place).observe(fault, { childList: true });
  return node;
}

/** @param {PlanState | null} plan */
export function planForm(plan) {
  const groups = Object.entries(fieldGroups(plan));
  const fields = groups.map(([name, specs]) => group(name, t(`planner.group.${name}`), specs));
  // A group hands back what it does not show, so each is given only its own answers.
  const own = (/** @type {any[]} */ specs) =>
    Object.fromEntries(specs.filter(Boolean).map(({ key }) => [key, plan?.answers[key] ?? undefined]));
  const values = Object.fromEntries(groups.map(([name, specs]) => [name, own(specs)]));
  /** @param {Record<string, object>} given */
  async function calculate(given) {
    const { members, weather, keep_weather, ...answers } = Object.assign({}, ...Object.values(given));
    const json = { answers, members: await encoded(members), weather: await encoded(weather), keep_weather };
    await send("PUT", "plan", { json });
    moveTo("start/plan");
  }
  const beside = plan ? go("start/plan", t("ui.cancel")) : go("start", t("planner.have_readings"));
  return [
    heading(t("planner.title"), { lead: t("planner.lead") }),
    el("section", null, withFaultsInPlace(form(fields, values, t("planner.calculate"), calculate, { beside }))),
  ];
}
