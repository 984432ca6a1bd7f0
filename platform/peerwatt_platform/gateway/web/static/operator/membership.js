// The forms for joining, changing and leaving.

import { get, memberPath, patch, post } from "../api.js";
import { ownPriceFields } from "../billing/fields.js";
import { earlierSellerVatField, sellerVatField, taxpayerFields } from "../billing/vat_fields.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { askForChange, changedKeys, firstOpenDay, untouched } from "../shared/timeline.js";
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
import { memberKeyOf, rankField, shareField } from "./sharing.js";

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
  const fixed = memberKeyOf(session.community.allocation) === "share";
  const ranked = memberKeyOf(session.community.allocation) === "priority";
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
      day("first_day", t("members.first_day"), { initial: firstOpenDay(), hint: t("timeline.joiner_hint") }),
      ...(await termFields()),
      ...details,
    ],
    label: t("members.add_confirm"),
    async submit({ id, first_day, ...given }, asking) {
      const empty = fieldsOf(detailFields()).read();
      const part = (ofDetails) => Object.fromEntries(Object.entries(given).filter(([key]) => key in empty === ofDetails));
      await post("members", { id, first_day, details: part(true), terms: part(false) }, asking);
      location.hash = `#/${memberPath(id)}`;
    },
  });
}

export const changeDetails = (member) =>
  ask(t("members.details_of", { name: partyName(member.id) }), {
    fields: detailFields(),
    values: member.details,
    submit: (details) =>
      patch(memberPath(member.id), changedKeys(untouched(detailFields(), member.details), details)).then(() =>
        t("ui.saved"),
      ),
  });

export const changeTerms = async (member, timeline) =>
  askForChange(t("members.terms_of", { name: partyName(member.id) }), timeline, await termFields());
