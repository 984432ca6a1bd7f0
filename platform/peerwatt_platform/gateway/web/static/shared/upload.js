// Uploading meter and price files, just as they were downloaded.

import { memberPath, path, upload } from "../api.js";
import { currency, date, listed, sentence } from "../format.js";
import { t } from "../labels.js";
import { button, dialog, form, refresh } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { choice, decimal, files, folded, text, tick } from "../ui/fields.js";
import { actions, bullets, notice, p } from "../ui/parts.js";
import { partyName } from "../words.js";
import { columnsTable, explainFile } from "./file_columns.js";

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

export const fileFields = () => [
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
];

function taken(name, { repeated, members, first_day, last_day, days_changed, notes, columns }) {
  const span =
    first_day === last_day ? date(first_day) : t("upload.span", { first: date(first_day), last: date(last_day) });
  const change = repeated ? t("upload.repeated") : t("upload.days_changed", { count: days_changed });
  return notice(
    "good",
    t("upload.read", { name }),
    `${members.length ? t("upload.span_for", { span, names: listed(members.map(partyName)) }) : span}. ${change}`,
    bullets(notes.map(sentence)),
    columns.length > 0 && columnsTable(columns),
  );
}

/** With `explain`, a file can be looked at first, and one that leaves a question open is asked about. */
function uploadDialog(title, intro, fields, send, explain = false) {
  const results = el("div", { role: "status" });
  const ask = (file, { target, ...settings }, place) =>
    explainFile(file, settings, layoutFields, async (answers) => {
      place.replaceWith(taken(file.name, await send(file, { ...answers, target })));
    });
  async function submit({ chosen, preview, ...settings }) {
    fill(results);
    for (const file of chosen) {
      const place = results.appendChild(el("div", null, notice("info", "", t("upload.reading", { name: file.name }))));
      const asking = () => ask(file, settings, place);
      const offer = (tone, lead, text) =>
        fill(place, notice(tone, lead, text, explain && actions(button(t("columns.explain"), asking))));
      try {
        if (preview) offer("info", "", t("columns.not_yet", { name: file.name }));
        else fill(place, taken(file.name, await send(file, settings)));
        if (preview && chosen.length === 1) await asking();
      } catch (error) {
        // A refusal puts the setting that would help between backticks.
        const isQuestion = explain && error.status === 422 && error.message.includes("`");
        const cause = sentence(error.message.replace(`${file.name}: `, ""));
        offer("bad", t("upload.refused", { name: file.name }), isQuestion ? t("columns.needs_answer") : cause);
        if (isQuestion && chosen.length === 1) await asking();
      }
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
      tick("preview", t("columns.check")),
      folded(t("upload.if_refused"), fileFields()),
    ],
    (file, { target, ...settings }) => sendReadings(file, settings, members ? target : member, members),
    true,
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
