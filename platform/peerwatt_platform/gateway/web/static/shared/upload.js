// Uploading meter and price files, just as they were downloaded.

import { memberPath, path, upload } from "../api.js";
import { currency, listed, sentence } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { button, dialog, form, refresh } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { choice, decimal, files, folded, text, tick } from "../ui/fields.js";
import { actions, bullets, notice, p } from "../ui/parts.js";
import { partyName } from "../words.js";
import { columnsTable, explainFile, leavesQuestion } from "./file_columns.js";
import { fileFields, layoutFields } from "./file_fields.js";
import { spanText, withdraw } from "./upload_records.js";

const OPTIONAL = { optional: true };

/** What became of a file, with the way back. `again` sends it once more, to be taken although it was before. */
export function uploadResult(name, answer, again) {
  const { number, repeated, state, members, days_changed, days_differing, notes, columns } = answer;
  const node = el("div");
  const span = spanText(answer);
  const whose = members.length ? t("upload.span_for", { span, names: listed(members.map(partyName)) }) : span;
  if (days_differing > 0) {
    const use = async () => node.replaceWith(uploadResult(name, await again(), again));
    const why = state === "withdrawn" ? t("upload_records.was_withdrawn") : t("upload_records.was_superseded");
    const said = `${whose}. ${why} ${t("upload_records.differs", { count: days_differing })}`;
    const offer = actions(button(t("upload_records.use_file"), use, "primary"));
    fill(node, notice("warn", t("upload_records.not_used", { name }), said, offer));
    return node;
  }
  const undo = async () => fill(node, notice("info", name, await withdraw(number)));
  const undoable = number !== null && !repeated && session.me.role !== "member";
  fill(
    node,
    notice(
      notes.length ? "info" : "good",
      t("upload.read", { name }),
      `${whose}. ${repeated ? t("upload.repeated") : t("upload.days_changed", { count: days_changed })}`,
      repeated && notes.length > 0 && p(t("upload.said_then")),
      bullets(notes.map(sentence)),
      columns.length > 0 && columnsTable(columns),
      undoable && actions(button(t("upload_records.wrong_file"), undo)),
    ),
  );
  return node;
}

/** With `explain`, a file can be looked at first, and one that leaves a question open is asked about. */
function uploadDialog(title, intro, fields, send, explain = false) {
  const results = el("div", { role: "status" });
  const taken = async (file, settings) =>
    uploadResult(file.name, await send(file, settings), () => send(file, { ...settings, again: true }));
  const ask = (file, { target, ...settings }, place) =>
    explainFile(file, settings, layoutFields, async (answers) => {
      place.replaceWith(await taken(file, { ...answers, target }));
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
        else fill(place, await taken(file, settings));
        if (preview && chosen.length === 1) await asking();
      } catch (error) {
        const given = { ...settings, target: null };
        const isQuestion = explain && error.status === 422 && (await leavesQuestion(file, given).catch(() => false));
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
      text("area", t("upload.area"), { ...OPTIONAL, hint: t("upload.area_hint") }),
      decimal("rate", t("upload.rate"), {
        ...OPTIONAL,
        hint: t("upload.rate_hint", { currency: currency() }),
      }),
      folded(t("upload.if_refused"), [
        text("price_unit", t("upload.unit"), { ...OPTIONAL, hint: t("upload.unit_hint") }),
        text("currency", t("upload.currency"), OPTIONAL),
        ...layoutFields(),
      ]),
    ],
    (file, settings) => upload(path`prices/${name}`, file, settings),
  );
}
