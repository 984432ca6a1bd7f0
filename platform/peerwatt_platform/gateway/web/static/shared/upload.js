// Uploading meter and price files, just as they were downloaded.

import { memberPath, path, upload } from "../api.js";
import { counted, currency, date, listed, sentence } from "../format.js";
import { dialog, form, refresh } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { choice, decimal, files, folded, text } from "../ui/fields.js";
import { bullets, notice, p } from "../ui/parts.js";
import { partyName } from "../words.js";

// A refusal names the setting that would help, so each label carries its key.
const setting = (key, label, among) =>
  choice(key, label, { unit: key, among, optional: true, none: "As the file says" });
const optional = (key) => ({ unit: key, optional: true });

const layoutFields = () => [
  setting("stamps", "A time marks", [
    ["start", "The interval's start"],
    ["end", "The interval's end"],
  ]),
  setting("date_order", "Order of dates", [
    ["dmy", "Day, month, year"],
    ["mdy", "Month, day, year"],
    ["ymd", "Year, month, day"],
  ]),
  setting("decimal", "Decimal sign", [
    [".", "Point"],
    [",", "Comma"],
  ]),
  text("timezone", "Time zone", { ...optional("timezone"), hint: "Such as UTC." }),
  text("sheet", "Sheet of a workbook", optional("sheet")),
  text("encoding", "Text encoding", optional("encoding")),
];

function taken(name, { repeated, members, first_day, last_day, days_changed, notes }) {
  const span = first_day === last_day ? date(first_day) : `${date(first_day)} to ${date(last_day)}`;
  const change = repeated
    ? "This file was uploaded before, so nothing has changed."
    : `${counted(days_changed, "day")} changed.`;
  return notice(
    "good",
    `${name} was read`,
    `${span}${members.length ? `, for ${listed(members.map(partyName))}` : ""}. ${change}`,
    bullets(notes.map(sentence)),
  );
}

function uploadDialog(title, intro, fields, send) {
  const results = el("div", { role: "status" });
  async function submit({ chosen, ...settings }) {
    fill(results);
    for (const file of chosen) {
      const place = results.appendChild(notice("info", "", `Reading ${file.name}…`));
      const refused = (error) =>
        notice("bad", `${file.name} was not taken`, sentence(error.message.replace(`${file.name}: `, "")));
      place.replaceWith(await send(file, settings).then((answer) => taken(file.name, answer), refused));
    }
    results.scrollIntoView({ block: "nearest" });
  }
  const content = (close) => [
    p(intro),
    form(fields, {}, "Upload", submit, { beside: el("button", { type: "button", onclick: close }, "Close") }),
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
    none: "As each file's metering points or name say",
    wide: true,
  };
  uploadDialog(
    "Upload meter readings",
    "Choose the files as the network operator hands them out: CSV, Excel, XML or ZIP. Uploading a file twice does no harm.",
    [
      files("chosen", "Meter files"),
      members && choice("target", "Whose readings", whose),
      folded("If a file is refused or misread", [
        setting(
          "unit",
          "Unit",
          ["kWh", "Wh", "MWh", "kW", "W", "MW"].map((unit) => [unit, unit]),
        ),
        setting("direction", "The values are", [
          ["import", "Power drawn"],
          ["export", "Power fed in"],
        ]),
        ...layoutFields(),
      ]),
    ],
    (file, { target, ...settings }) => sendReadings(file, settings, members ? target : member, members),
  );
}

export function uploadPrices(name) {
  uploadDialog(
    `Upload prices for “${name}”`,
    "Choose a file from your price source, such as ENTSO-E, SMARD or Nord Pool, or a table of times and prices.",
    [
      files("chosen", "Price files"),
      text("area", "Price area", { ...optional("area"), hint: "If the file holds several, such as DK1." }),
      decimal("rate", "Exchange rate", {
        ...optional("rate"),
        hint: `If the file is not in ${currency()}: ${currency()} for one of its units.`,
      }),
      folded("If a file is refused or misread", [
        text("price_unit", "Unit", { ...optional("price_unit"), hint: "Such as EUR/MWh or ct/kWh." }),
        text("currency", "The file's currency", optional("currency")),
        ...layoutFields(),
      ]),
    ],
    (file, settings) => upload(path`prices/${name}`, file, settings),
  );
}
