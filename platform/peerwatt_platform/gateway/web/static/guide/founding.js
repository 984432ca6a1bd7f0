// The guide before a market exists. Nothing is stored on the server until the last of these pages is confirmed.

import { redeem } from "../api.js";
import { date, sentence } from "../format.js";
import { language, t, textsUnder } from "../labels.js";
import { remember } from "../session.js";
import { columnsTable } from "../shared/file_columns.js";
import { fileFields } from "../shared/file_fields.js";
import { button, form } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { choice, day, decimal, files, folded, group, rows, text } from "../ui/fields.js";
import { bullets, card, go, note, notice, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { ALLOCATIONS, DIRECTIONS } from "../words.js";
import { askAbout, questionNotice } from "./open_files.js";
import { planPage } from "./plan_result.js";
import { advance, forgetProgress, moveTo, send, sofar } from "./progress.js";
import { stepPage } from "./steps.js";

/** @typedef {{ id: string, name: string, metering_points: string[], directions: string }} FoundMember */
/**
 * @typedef {object} Findings
 * @property {string} timezone
 * @property {string} currency
 * @property {string} allocation
 * @property {string} first_day
 * @property {string} last_day
 * @property {number} challenge_hours
 * @property {FoundMember[]} members
 * @property {string[]} remarks
 * @property {import("../shared/file_columns.js").Column[]} columns
 */
/** @typedef {import("./progress.js").Answers} Answers */
/** @typedef {import("./progress.js").Progress} Progress */

const POLL_MS = 500;
const MOST_POLLS = 600;

/** @param {string} code */
export function welcomePage(code) {
  /** @param {string} address */
  async function enter(address) {
    advance({ ...(await send("POST", "enter", { json: { code } })), found: null });
    moveTo(address);
  }
  return el(
    "section",
    { class: "door" },
    el("h1", { tabindex: -1 }, t("frame.welcome")),
    p(t("guide.welcome")),
    bullets(Object.values(textsUnder("guide.need."))),
    form([], {}, t("guide.begin"), () => enter("start"), {
      beside: button(t("planner.begin"), () => enter("start/plan")),
    }),
    p(t("planner.welcome")),
    note(t("guide.link_once")),
  );
}

/** @param {File[]} chosen */
async function sendFiles(chosen) {
  await send("DELETE", "files");
  for (const file of chosen) await send("POST", "files", { body: file, query: { name: file.name } });
}

function reportPage() {
  const questions = el("div", { role: "status" });
  /** @type {Record<string, import("./open_files.js").Reply>} */
  const replies = {};
  /** @param {{ chosen: File[], timezone?: string, currency?: string }} given */
  async function read({ chosen, timezone, currency, ...settings }) {
    const choices = { timezone, currency, settings, replies };
    /** @type {import("./open_files.js").Asker} */
    const asker = {
      look: (name, reply) => send("POST", "previews", { query: { name }, json: { ...choices, replies: { [name]: reply } } }),
      async settle(name, reply) {
        if (reply) replies[name] = reply;
        else await sendFiles((chosen = chosen.filter((file) => file.name !== name)));
        await findMembers();
      },
    };
    async function findMembers() {
      const { open_files = [], ...found } = await send("POST", "findings", { json: choices });
      fill(questions, open_files.map((/** @type {any} */ file) => questionNotice(file, asker)));
      questions.scrollIntoView({ block: "nearest" });
      if (open_files.length) return open_files;
      advance({ choices, found, prices: {} });
      location.hash = "#/start/community";
      return [];
    }
    fill(questions);
    await sendFiles(chosen);
    const open = await findMembers();
    if (open.length === 1) await askAbout(open[0], asker);
  }
  const fields = [
    files("chosen", t("upload.files"), { hint: t("guide.drop") }),
    folded(t("guide.place"), [
      text("timezone", t("upload.timezone"), { optional: true, hint: t("guide.timezone_hint") }),
      text("currency", t("guide.currency"), { optional: true, hint: t("guide.currency_hint") }),
    ]),
    folded(
      t("upload.if_refused"),
      fileFields().filter((/** @type {{ key: string }} */ { key }) => key !== "timezone"),
    ),
  ];
  const beside = go("start/plan", t("planner.begin"));
  return stepPage("report", el("section", null, form(fields, {}, t("guide.read"), read, { beside }), questions));
}

/** @param {Progress} progress */
function foundCard({ found, choices }) {
  /** @type {[string, (member: FoundMember) => string, string?][]} */
  const columns = [
    [t("ui.member"), (member) => member.name || member.id],
    [t("members.meter"), (member) => DIRECTIONS[member.directions], "text"],
    [t("ui.metering_points"), (member) => member.metering_points.join("\n") || "–", "text points"],
  ];
  const span = { first: date(found.first_day), last: date(found.last_day) };
  return card(
    t("guide.found", { count: found.members.length }),
    p(choices.from_plan ? t("planner.from_plan") : t("guide.span", { ...span, timezone: found.timezone })),
    p(`${t("settings.allocation")}: ${ALLOCATIONS[found.allocation]}.`),
    table(t("nav.members"), columns, found.members),
    found.remarks.length > 0 && notice("info", t("guide.remarks"), bullets(found.remarks.map(sentence))),
    found.columns.length > 0 && columnsTable(found.columns),
    note(t("guide.change_later")),
  );
}

/** @param {Progress} progress */
function communityPage({ found, choices, answers }) {
  const windows = [...new Set([found.challenge_hours, 72, 24, 0])].map((hours) => [
    String(hours),
    hours ? t("guide.window", { hours, count: Math.ceil((2 * hours) / 24) }) : t("guide.no_window"),
  ]);
  const fields = [
    text("name", t("guide.name"), { wide: true }),
    day("first_day", t("settings.first_day"), { initial: found.first_day, hint: t("guide.first_day_hint") }),
    choice("challenge_hours", t("settings.window"), { among: windows, wide: true, hint: t("guide.window_hint") }),
  ];
  /** @param {Answers} given */
  function next(given) {
    advance({ answers: given });
    location.hash = "#/start/prices";
  }
  const beside = go(choices.from_plan ? "start/plan" : "start", t("guide.back"));
  const questions = form(fields, answers ?? {}, t("guide.next"), next, { beside });
  return stepPage("community", foundCard({ found, choices }), card(t("guide.community"), questions));
}

/** @param {string} currency */
function priceFields(currency) {
  const unit = t("format.per_kwh", { currency });
  // Cents typed in place of euros are the likeliest slip.
  const price = { unit, ...(["EUR", "CHF", "GBP", "USD", "AUD"].includes(currency) && { max: 2 }) };
  /** @param {{ pricing: string }} values */
  const when = ({ pricing }) => pricing === "fixed";
  /** @param {string} prefix */
  const among = (prefix) => ({ among: Object.entries(textsUnder(prefix)) });
  return [
    choice("pricing", t("settings.pricing"), {
      among: [
        ["fixed", t("price_rule.name.fixed")],
        ["mid-market", t("price_rule.name.mid-market")],
      ],
      wide: true,
    }),
    decimal("buy_price", t("billing.buy_price"), { ...price, when, hint: t("guide.price_hint") }),
    decimal("sell_price", t("billing.sell_price"), { ...price, when, hint: t("guide.sell_hint") }),
    decimal("vat_percent", t("ui.vat"), { unit: "%", max: 100, hint: t("guide.vat_hint") }),
    choice("period", t("guide.period"), among("guide.periods.")),
    rows("fees", t("line.fee"), t("guide.add_fee"), [
      text("name", t("guide.fee_name")),
      decimal("amount", t("months.amount"), { unit: currency }),
      choice("per", t("guide.fee_per"), among("guide.fee_pers.")),
      choice("every", t("guide.fee_every"), among("guide.fee_everies.")),
    ]),
    group("suppliers", t("guide.suppliers"), [
      decimal("import_price", t("guide.import_price"), { ...price, optional: true, hint: t("guide.suppliers_hint") }),
      decimal("export_price", t("tariffs.export_price"), { ...price, optional: true }),
    ]),
  ];
}

/** The gateway takes over the address once its ledger is made. */
async function started() {
  for (let polls = 0; polls < MOST_POLLS; polls++) {
    const health = await fetch("health", { cache: "no-store" }).catch(() => ({ status: 0 }));
    if (health.status === 200) return;
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
  throw new Error(t("guide.not_started"));
}

/**
 * @param {string} currency
 * @param {Answers} proposed
 */
function pricesForm(currency, proposed) {
  const status = el("div", { role: "status" });
  /** @param {Answers & { suppliers: object }} prices */
  async function confirm({ suppliers, ...prices }) {
    const { found, choices, answers } = sofar();
    const json = { ...choices, ...answers, ...prices, ...suppliers, timezone: found.timezone, currency, language };
    status.replaceChildren(notice("info", "", t("guide.founding")));
    try {
      const challenge_hours = Number(answers.challenge_hours);
      const { code } = await send("POST", "market", { json: { ...json, challenge_hours } });
      await started();
      remember(await redeem(code));
    } finally {
      status.replaceChildren();
    }
    forgetProgress();
    moveTo("guide");
  }
  const beside = go("start/community", t("guide.back"));
  return el("section", null, form(priceFields(currency), proposed, t("guide.confirm"), confirm, { beside }), status);
}

/**
 * By currency and proposed prices. The form itself is kept, so that whatever was typed is there again after Back and Next.
 * @type {Record<string, HTMLElement>}
 */
const pricesForms = {};

/** @param {Progress} progress */
const pricesPage = ({ found: { currency }, prices = {} }) =>
  stepPage("prices", (pricesForms[JSON.stringify([currency, prices])] ??= pricesForm(currency, prices)));

/**
 * Null where the guide has not been entered in this tab.
 * @param {string} [step]
 */
export function foundingPage(step) {
  const progress = sofar();
  if (!progress.token) return null;
  if (step === "plan" || step === "plan-form") return planPage(step === "plan-form");
  if (!progress.found || !step) return reportPage();
  return step === "prices" && progress.answers?.first_day ? pricesPage(progress) : communityPage(progress);
}
