// Uploading meter and price files, just as they were downloaded.

import { memberPath, path, upload } from "../api.js";
import { currency, date, listed, sentence } from "../format.js";
import { t } from "../labels.js";
import { dialog, form, refresh } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { choice, decimal, files, folded, text } from "../ui/fields.js";
import { bullets, notice, p } from "../ui/parts.js";
import { partyName } from "../words.js";

// A refusal names the setting that would help, so each label carries its key.
const setting = (key, label, among) =>
  choice(key, label, { unit: key, among, optional: true, none: t("upload.as_file") });
const optional = (key) => ({ unit: key, optional: true });

const layoutFields = () => [
  setting("stamps", t("upload.stamps"), [
    ["start", t("upload.start")],
    ["end", t("upload.end")],
  ]),
  setting("date_order", t("upload.date_order"), [
    ["dmy", t("upload.dmy")],
    ["mdy", t("upload.mdy")],
    ["ymd", t("upload.ymd")],
  ]),
  setting("decimal", t("upload.decimal"), [
    [".", t("upload.point")],
    [",", t("upload.comma")],
  ]),
  text("timezone", t("upload.timezone"), { ...optional("timezone"), hint: t("upload.timezone_hint") }),
  text("sheet", t("upload.sheet"), optional("sheet")),
  text("encoding", t("upload.encoding"), optional("encoding")),
];

function taken(name, { repeated, members, first_day, last_day, days_changed, notes }) {
  const span =
    first_day === last_day ? date(first_day) : t("upload.span", { first: date(first_day), last: date(last_day) });
  const change = repeated ? t("upload.repeated") : t("upload.days_changed", { count: days_changed });
  return notice(
    "good",
    t("upload.read", { name }),
    `${members.length ? t("upload.span_for", { span, names: listed(members.map(partyName)) }) : span}. ${change}`,
    bullets(notes.map(sentence)),
  );
}

function uploadDialog(title, intro, fields, send) {
  const results = el("div", { role: "status" });
  async function submit({ chosen, ...settings }) {
    fill(results);
    for (const file of chosen) {
      const place = results.appendChild(notice("info", "", t("upload.reading", { name: file.name })));
      const refused = (error) =>
        notice("bad", t("upload.refused", { name: file.name }), sentence(error.message.replace(`${file.name}: `, "")));
      place.replaceWith(await send(file, settings).then((answer) => taken(file.name, answer), refused));
    }
    results.scrollIntoView({ block: "nearest" });
  }
  const content = (close) => [
    p(intro),
    form(fields, {}, t("ui.upload"), submit, {
      beside: el("button", { type: "button", onclick: close }, t("ui.close")),
    }),
    results,
  ];
  dialog(title, content).addEventListener("close", () => results.hasChildNodes() && refresh());
}

async function sendReadings(file, settings, member, members) {
  if (member) return upload(`${memberPath(member)}/readings`, file, settings);
  try {
    return await upload("readings", file, settings);
  } catch (error) {
    // Only a name that is exactly a member's id will do: a guess could bill the wrong one.
    const named = file.name.replace(/(\.(csv|txt|xlsx?|ods|xml|zip|gz))+$/i, "");
    if (error.status !== 422 || !members.includes(named)) throw error;
    return sendReadings(file, settings, named);
  }
}

/** For one member; or, given `members` to choose from, for any. */
export function uploadReadings(member, members) {
  const whose = {
    among: members?.map((id) => [id, partyName(id)]),
    initial: member,
    optional: true,
    none: t("upload.by_points"),
    wide: true,
  };
  uploadDialog(
    t("upload.readings"),
    t("upload.readings_intro"),
    [
      files("chosen", t("upload.files")),
      members && choice("target", t("upload.whose"), whose),
      folded(t("upload.if_refused"), [
        setting(
          "unit",
          t("upload.unit"),
          ["kWh", "Wh", "MWh", "kW", "W", "MW"].map((unit) => [unit, unit]),
        ),
        setting("direction", t("upload.direction"), [
          ["import", t("upload.drawn")],
          ["export", t("upload.fed_in")],
        ]),
        ...layoutFields(),
      ]),
    ],
    (file, { target, ...settings }) => sendReadings(file, settings, members ? target : member, members),
  );
}

export function uploadPrices(name) {
  uploadDialog(
    t("upload.prices", { name }),
    t("upload.prices_intro"),
    [
      files("chosen", t("upload.price_files")),
      text("area", t("upload.area"), { ...optional("area"), hint: t("upload.area_hint") }),
      decimal("rate", t("upload.rate"), {
        ...optional("rate"),
        hint: t("upload.rate_hint", { currency: currency() }),
      }),
      folded(t("upload.if_refused"), [
        text("price_unit", t("upload.unit"), { ...optional("price_unit"), hint: t("upload.unit_hint") }),
        text("currency", t("upload.currency"), optional("currency")),
        ...layoutFields(),
      ]),
    ],
    (file, settings) => upload(path`prices/${name}`, file, settings),
  );
}
