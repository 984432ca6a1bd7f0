// The forms for joining, changing and leaving.

import { get, memberPath, patch, post, put } from "../api.js";
import { ownPriceFields } from "../billing/fields.js";
import { earlierSellerVatField, sellerVatField, taxpayerFields } from "../billing/vat_fields.js";
import { date, later } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { contactFields } from "../treasury/details.js";
import { ask } from "../ui/act.js";
import {
  choice,
  day,
  decimal,
  decimals,
  fieldsOf,
  folded,
  mapping,
  names,
  paragraph,
  percent,
  text,
  tick,
} from "../ui/fields.js";
import { DIRECTIONS, partyName, NO_TARIFF, tariffName } from "../words.js";
import { rankField, shareField } from "./sharing.js";

export const earliestChange = () => session.community.changes_from;
export const usualChange = () => later(earliestChange(), session.community.today);

const firstOpenDay = () => later(earliestChange(), session.community.first_day);

export const fromDay = (label = t("ui.from_day")) =>
  day("from_day", label, {
    min: earliestChange(),
    initial: usualChange(),
    hint:
      firstOpenDay() < usualChange()
        ? t("billing.unsettled_hint", { day: date(firstOpenDay()) })
        : t("members.from_hint"),
  });

const detailFields = () => [
  text("name", t("members.name"), { optional: true, blank: "" }),
  names("metering_points", t("ui.metering_points"), {
    optional: true,
    blank: [],
    wide: true,
    hint: t("members.points_hint"),
  }),
  paragraph("address", t("ui.address"), { optional: true, blank: "" }),
  sellerVatField(),
  folded(t("taxes.more"), [...taxpayerFields(), earlierSellerVatField()]),
  ...contactFields(),
];

async function termFields() {
  const tariffs = [...new Set((await get("tariffs")).map((one) => one.name))];
  if (session.community.pricing === "fixed") tariffs.push(NO_TARIFF);
  const fixed = session.community.allocation === "static";
  const ranked = session.community.allocation === "priority";
  return [
    choice("tariff", t("members.grid_tariff"), { among: tariffs.map((name) => [name, tariffName(name)]) }),
    choice("meter_directions", t("members.the_meter"), {
      among: Object.entries(DIRECTIONS),
      initial: "import",
      hint: t("members.meter_hint"),
    }),
    fixed && shareField(),
    ranked && rankField(),
    folded(t("billing.own_prices"), ownPriceFields()),
    folded(t("members.network"), [
      decimal("connection_kw", t("members.connection"), { unit: "kW", optional: true }),
      decimal("feed_in_limit_kw", t("members.feed_in_limit"), { unit: "kW", optional: true }),
      text("feeder", t("ui.feeder"), { optional: true }),
      text("bus", t("network.bus"), { optional: true }),
      decimals("position", t("members.position"), {
        unit: t("members.metres"),
        optional: true,
        hint: t("members.position_hint"),
      }),
      !fixed && shareField(),
      !ranked && rankField(),
      tick("outside", t("members.outside")),
      mapping("appliance_shares", t("members.appliances"), t("members.add_group"), [
        text("name", t("members.group")),
        percent("weight", t("members.part")),
      ]),
    ]),
  ];
}

export async function addMember() {
  const [name, ...details] = detailFields();
  ask(t("members.add"), {
    fields: [
      text("id", t("members.id"), { hint: t("members.id_hint") }),
      name,
      fromDay(t("members.first_day")),
      ...(await termFields()),
      ...details,
    ],
    label: t("members.add_confirm"),
    async submit({ id, from_day, ...given }) {
      const empty = fieldsOf(detailFields()).read();
      const part = (ofDetails) => Object.fromEntries(Object.entries(given).filter(([key]) => key in empty === ofDetails));
      await post("members", { id, first_day: from_day, details: part(true), terms: part(false) });
      location.hash = `#/${memberPath(id)}`;
    },
  });
}

export const changeDetails = (member) =>
  ask(t("members.details_of", { name: partyName(member.id) }), {
    fields: detailFields(),
    values: member.details,
    submit: (details) => patch(memberPath(member.id), details).then(() => t("ui.saved")),
  });

export async function changeTerms(member) {
  // Without assets, the member's own entries stay as they are.
  const { assets, ...values } = member.terms;
  ask(t("members.terms_of", { name: partyName(member.id) }), {
    fields: [fromDay(), ...(await termFields())],
    values,
    submit: ({ from_day, ...terms }) =>
      put(`${memberPath(member.id)}/terms/${from_day}`, terms).then(() => t("ui.saved_from", { day: date(from_day) })),
  });
}

const setLastDay = (member, last_day) => put(`${memberPath(member.id)}/leaving`, { last_day });

export const leave = (member) =>
  ask(t("members.leave_ask", { name: partyName(member.id) }), {
    intro: t("members.leave_intro"),
    fields: [day("last_day", t("members.last_day"), { initial: usualChange() })],
    label: t("members.leave"),
    style: "danger",
    submit: ({ last_day }) => setLastDay(member, last_day).then(() => t("members.leave_done", { day: date(last_day) })),
  });

export const stay = (member) =>
  ask(t("members.stay_ask", { name: partyName(member.id) }), {
    label: t("members.keep"),
    submit: () => setLastDay(member, null).then(() => t("members.stay_done")),
  });
