// The forms for joining, changing and leaving.

import { get, memberPath, patch, post, put } from "../api.js";
import { date, later } from "../format.js";
import { session } from "../session.js";
import { ask } from "../ui/act.js";
import {
  choice,
  day,
  decimal,
  decimals,
  folded,
  mapping,
  names,
  paragraph,
  percent,
  text,
  tick,
} from "../ui/fields.js";
import { DIRECTIONS } from "../words.js";

export const earliestChange = () => session.community.changes_from;
export const usualChange = () => later(earliestChange(), session.community.today);

export const fromDay = (label = "From") =>
  day("from_day", label, {
    min: earliestChange(),
    initial: usualChange(),
    hint: "Days that are planned or settled keep their terms.",
  });

const detailFields = () => [
  text("name", "Name on statements", { optional: true, blank: "" }),
  names("metering_points", "Metering points", {
    optional: true,
    blank: [],
    wide: true,
    hint: "The numbers by which meter files name this member, with commas between.",
  }),
  paragraph("address", "Address", { optional: true, blank: "" }),
  tick("vat_registered", "Registered for VAT", { hint: "Its sales then carry VAT too." }),
];

async function termFields() {
  const tariffs = [...new Set((await get("tariffs")).map((one) => one.name))];
  const share = percent("share", "Fixed share of the surplus", { optional: true });
  const fixed = session.community.allocation === "static";
  return [
    choice("tariff", "Grid tariff", { among: tariffs.map((name) => [name, name]) }),
    choice("meter_directions", "The meter", {
      among: Object.entries(DIRECTIONS),
      initial: "import",
      hint: "With solar panels or a battery, it also feeds in.",
    }),
    fixed && share,
    folded("Connection and network", [
      decimal("connection_kw", "Connection", { unit: "kW", optional: true }),
      text("feeder", "Feeder", { optional: true }),
      decimals("position", "Position", {
        unit: "metres",
        optional: true,
        hint: "East and north, with a space between. For prices by distance.",
      }),
      !fixed && share,
      tick("outside", "Beyond the community's transformer"),
      mapping("appliance_shares", "Appliance groups, for outages", "a group", [
        text("name", "Group"),
        percent("weight", "Part of the use"),
      ]),
    ]),
  ];
}

export async function addMember() {
  const [name, ...details] = detailFields();
  ask("Add a member", {
    fields: [
      text("id", "Id", { hint: "Short, such as house-13. It never changes." }),
      name,
      fromDay("First day"),
      ...(await termFields()),
      ...details,
    ],
    label: "Add member",
    async submit({ id, from_day, name, address, metering_points, vat_registered, ...terms }) {
      await post("members", {
        id,
        first_day: from_day,
        details: { name, address, metering_points, vat_registered },
        terms,
      });
      location.hash = `#/${memberPath(id)}`;
    },
  });
}

export const changeDetails = (member) =>
  ask(`Details of ${member.id}`, {
    fields: detailFields(),
    values: member.details,
    submit: (details) => patch(memberPath(member.id), details).then(() => "Saved."),
  });

export async function changeTerms(member) {
  // Without assets, the member's own entries stay as they are.
  const { assets, ...values } = member.terms;
  ask(`Terms of ${member.id}`, {
    fields: [fromDay(), ...(await termFields())],
    values,
    submit: ({ from_day, ...terms }) =>
      put(`${memberPath(member.id)}/terms/${from_day}`, terms).then(() => `Saved. It counts from ${date(from_day)}.`),
  });
}

const setLastDay = (member, last_day) => put(`${memberPath(member.id)}/leaving`, { last_day });

export const leave = (member) =>
  ask(`End the membership of ${member.id}?`, {
    intro:
      "It trades until its last day, and is billed for that month as usual. It can still see its statements until you revoke its access.",
    fields: [day("last_day", "Last day", { initial: usualChange() })],
    label: "End membership",
    style: "danger",
    submit: ({ last_day }) => setLastDay(member, last_day).then(() => `Its last day is ${date(last_day)}.`),
  });

export const stay = (member) =>
  ask(`Keep ${member.id} as a member?`, {
    label: "Keep",
    submit: () => setLastDay(member, null).then(() => "It stays a member."),
  });
