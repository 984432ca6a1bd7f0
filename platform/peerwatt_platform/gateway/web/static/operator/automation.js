// What runs without the operator: the watched folder, the mailbox, day-ahead prices and mailing.

import { get, put } from "../api.js";
import { currency, date, listed, perKwh, sentence, when } from "../format.js";
import { locale, t } from "../labels.js";
import { session } from "../session.js";
import { passwordField } from "../treasury/mail.js";
import { ask, button, refresh } from "../ui/act.js";
import { choice, day, decimal, names, rows, text, tick } from "../ui/fields.js";
import { actions, badge, card, facts, go, heading, items, note, notice, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { originOf, tryNow, waitingItems } from "./arrivals.js";

/** @typedef {import("./arrivals.js").Arrival} Arrival */
/** @typedef {import("./arrivals.js").Intake} Intake */

/** @type {Record<string, string>} */
const SERVICES = { energy_charts: "Energy-Charts", awattar: "aWATTar" };
const ZONES = ["AT", "BE", "CH", "CZ", "DE-LU", "DK1", "DK2", "FR", "HU", "IT-North", "NL", "NO2", "PL", "SE4", "SI"];
/** @type {Record<string, string>} */
const TONES = { new: "info", waiting: "warn", taken: "good" };

/** @param {object} changes Laid over the settings as they are now, which another tab may have changed. */
async function save(changes) {
  await put("intake/settings", { ...(await get("intake")).settings, ...changes });
  return t("ui.saved");
}

/**
 * How a routine that is turned on is going.
 * @param {Intake} intake
 * @param {string} name
 */
function status({ routines }, name) {
  const routine = routines.find((one) => one.name === name);
  if (routine?.problem) return notice("bad", "", sentence(routine.problem));
  if (!routine || !["mailbox", "prices"].includes(name)) return null;
  return note(routine.succeeded ? t("intake.succeeded", { time: when(routine.succeeded) }) : t("intake.untried"));
}

/**
 * The card of a routine that asks a server.
 * @param {Intake} intake
 * @param {string} name
 * @param {() => void} change
 * @param {unknown[]} content
 */
function serverCard(intake, name, change, ...content) {
  const [title, isOn] = [t(`intake.routine.${name}`), Boolean(intake.settings[name])];
  const turnOff = () =>
    ask(title, {
      intro: t("intake.turn_off_intro"),
      label: t("intake.turn_off"),
      style: "danger",
      submit: () => save({ [name]: null }),
    });
  const label = isOn ? t("ui.change") : t("intake.turn_on");
  return card(
    [title, button(label, change, "", `${label}: ${title}`)],
    content,
    status(intake, name),
    isOn &&
      actions(
        button(t("intake.try_now"), () => tryNow(name), "", `${t("intake.try_now")}: ${title}`),
        button(t("intake.turn_off"), turnOff, "danger", `${t("intake.turn_off")}: ${title}`),
      ),
  );
}

/** @param {Intake} intake */
function folderCard(intake) {
  const [title, isOn] = [t("intake.routine.folder"), intake.settings.folder];
  const label = isOn ? t("intake.turn_off") : t("intake.turn_on");
  return card(
    [title, button(label, () => save({ folder: !isOn }).then(refresh), "", `${label}: ${title}`)],
    p(badge(isOn ? [t("intake.on"), "good"] : [t("intake.off"), ""]), " ", t("intake.folder_about")),
    status(intake, "folder"),
  );
}

/** @param {Intake} intake */
function mailboxCard(intake) {
  const { mailbox } = intake.settings;
  const senders = { optional: true, blank: /** @type {string[]} */ ([]), wide: true, hint: t("intake.senders_hint") };
  const change = () =>
    ask(t("intake.routine.mailbox"), {
      intro: t("intake.mailbox_intro"),
      fields: [
        text("host", t("outbox.host")),
        decimal("port", t("outbox.port"), { min: 1, max: 65535, initial: 993 }),
        choice("security", t("outbox.security"), {
          among: [["tls", "TLS (993)"], ["starttls", "STARTTLS (143)"], ["none", t("outbox.securities.none")]],
        }),
        text("user", t("outbox.user")),
        passwordField(),
        text("folder", t("intake.mail_folder"), { initial: "INBOX" }),
        day("since", t("intake.since"), { initial: session.community.today, hint: t("intake.since_hint") }),
        names("report_senders", t("intake.report_senders"), senders),
        names("statement_senders", t("intake.statement_senders"), senders),
      ],
      values: mailbox ?? {},
      submit: (/** @type {object} */ given) => save({ mailbox: given }),
    });
  const about =
    mailbox &&
    facts(
      [t("outbox.host"), `${mailbox.host}:${mailbox.port}`],
      [t("outbox.user"), mailbox.user],
      [t("intake.since"), date(mailbox.since)],
      [t("intake.report_senders"), mailbox.report_senders.join(", ")],
      [t("intake.statement_senders"), mailbox.statement_senders.join(", ")],
    );
  const strangers = intake.strangers.length > 0 && note(t("intake.strangers", { names: listed(intake.strangers, 10) }));
  return serverCard(intake, "mailbox", change, p(t("intake.mailbox_about")), about, strangers);
}

/** @param {{name: string, factor: number, surcharge: number}} series */
function formulaOf({ name, factor, surcharge }) {
  const [times, plus] = [factor, Math.abs(surcharge)].map((one) => one.toLocaleString(locale, { maximumFractionDigits: 9 }));
  return [name, t("intake.formula", { factor: times, sign: surcharge < 0 ? "−" : "+", surcharge: `${plus} ${perKwh()}` })];
}

/** @param {Intake} intake */
function pricesCard(intake) {
  const { prices } = intake.settings;
  const change = () =>
    ask(t("intake.routine.prices"), {
      intro: t("intake.prices_about"),
      fields: [
        choice("service", t("intake.service"), { among: Object.entries(SERVICES) }),
        choice("zone", t("intake.zone"), { among: [["", t("columns.choose")], ...ZONES.map((zone) => [zone, zone])] }),
        day("from_day", t("intake.from_day"), { hint: t("intake.from_day_hint") }),
        currency() !== "EUR" && decimal("rate", t("intake.rate", { currency: currency() })),
        rows("series", t("intake.series"), t("intake.add_series"), [
          text("name", t("intake.series_name")),
          decimal("factor", t("intake.factor"), { max: 10, initial: 1 }),
          decimal("surcharge", t("intake.surcharge"), { min: -Infinity, initial: 0, unit: perKwh() }),
        ]),
      ],
      // The day is asked anew, since a new contract must not reprice the days of the old one.
      values: prices ? { ...prices, from_day: null } : { series: [{ name: "spot" }] },
      submit: (/** @type {object} */ given) => save({ prices: given }),
    });
  const about = prices && [
    facts(
      [t("intake.service"), `${SERVICES[prices.service]}, ${prices.zone}`],
      [t("intake.from_day"), date(prices.from_day)],
      [t("intake.rate", { currency: currency() }), prices.rate?.toLocaleString(locale, { maximumFractionDigits: 9 })],
      ...prices.series.map(formulaOf),
    ),
    prices.service === "energy_charts" && note(t("intake.credit")),
  ];
  return serverCard(intake, "prices", change, p(t("intake.prices_about")), about);
}

/**
 * @param {Intake} intake
 * @param {{sender: string} | null} server
 */
function mailingCard(intake, server) {
  const { mail_documents, mail_bank_files, operator_email } = intake.settings;
  const change = () =>
    ask(t("intake.mailing"), {
      fields: [
        tick("mail_documents", t("intake.mail_documents"), { hint: t("intake.mail_documents_hint") }),
        currency() === "EUR" &&
          tick("mail_bank_files", t("intake.mail_bank_files"), { hint: t("intake.mail_bank_files_hint") }),
        text("operator_email", t("intake.operator_email"), {
          optional: true,
          blank: "",
          hint: t("intake.operator_email_hint"),
        }),
      ],
      values: { mail_documents, mail_bank_files, operator_email },
      submit: save,
    });
  const onOrOff = (/** @type {boolean} */ isOn) => (isOn ? t("intake.on") : t("intake.off"));
  return card(
    [t("intake.mailing"), button(t("ui.change"), change, "", `${t("ui.change")}: ${t("intake.mailing")}`)],
    !server && notice("warn", "", t("intake.untold"), actions(go("mail", t("outbox.set_up")))),
    facts(
      [t("intake.routine.documents"), onOrOff(mail_documents)],
      currency() === "EUR" && [t("intake.routine.bank_files"), onOrOff(mail_bank_files)],
      [t("intake.operator_email"), operator_email || server?.sender],
    ),
    status(intake, "documents"),
    status(intake, "bank_files"),
  );
}

/** @param {Arrival[]} files */
function filesTable(files) {
  /** @type {[string, (file: Arrival) => unknown, string?][]} */
  const columns = [
    [t("intake.file"), (file) => withRemark(file.name || "—", originOf(file))],
    [
      t("ui.state"),
      ({ state, notes }) =>
        withRemark(badge([t(`intake.state.${state}`), TONES[state] ?? ""]), notes.map(sentence).join(" ")),
      "text",
    ],
  ];
  return table(t("intake.files"), columns, files);
}

export async function automationPage() {
  /** @type {[Intake, import("../treasury/records.js").Outbox]} */
  const [intake, { server }] = await Promise.all([get("intake"), get("mail")]);
  const waiting = waitingItems(intake);
  return [
    heading(t("intake.title"), { lead: t("intake.lead"), back: ["settings", t("nav.settings")] }),
    waiting.length > 0 && card(t("overview.to_do"), items(waiting)),
    mailboxCard(intake),
    folderCard(intake),
    pricesCard(intake),
    mailingCard(intake, server),
    card(t("intake.files"), filesTable(intake.files.filter((file) => file.state !== "waiting"))),
  ];
}
