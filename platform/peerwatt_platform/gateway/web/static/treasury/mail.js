// The mail server, and the outbox.

import { get, post, put, remove } from "../api.js";
import { listed, sentence, when } from "../format.js";
import { t } from "../labels.js";
import { ask, button, refresh } from "../ui/act.js";
import { choice, decimal, text } from "../ui/fields.js";
import { actions, badge, card, facts, heading, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { partyName } from "../words.js";

/** @typedef {import("./records.js").Mail} Mail */
/** @typedef {import("./records.js").MailServer} MailServer */
/** @typedef {import("./records.js").Outbox} Outbox */

/** @type {Record<string, string>} */
const TONES = { waiting: "info", sending: "info", sent: "good", failed: "bad", unsure: "warn" };
const LOOKS = 8;
const PAUSE_MS = 400;

/** @param {Mail} mail */
export const isTroubled = ({ state, error }) => ["failed", "unsure"].includes(state) || (state === "waiting" && error);

/**
 * Put mail into the outbox, and give it a moment, so that the page can mostly show how it went.
 * @param {string} route
 * @param {object} [body]
 * @param {object} [query]
 */
export async function send(route, body = {}, query = {}) {
  const { queued, without_address } = await post(`mail/${route}`, body, query);
  for (let look = 0; queued && look < LOOKS; look++) {
    await new Promise((resume) => setTimeout(resume, PAUSE_MS));
    /** @type {Outbox} */
    const { mails } = await get("mail");
    if (!mails.some(({ state, error }) => state === "sending" || (state === "waiting" && !error))) break;
  }
  const lacking = without_address.length && t("outbox.no_address", { names: listed(without_address.map(partyName)) });
  refresh([t("outbox.queued", { count: queued }), lacking].filter(Boolean).join(" "));
}

export function passwordField() {
  const field = text("password", t("outbox.password"), { optional: true, blank: null, hint: t("outbox.password_hint") });
  function build() {
    const built = field.build();
    Object.assign(built.node.querySelector("input"), { type: "password", autocomplete: "new-password" });
    return built;
  }
  return { ...field, build };
}

/** @param {MailServer | null} server */
export const changeServer = (server) =>
  ask(t("outbox.server"), {
    intro: t("outbox.server_intro"),
    fields: [
      text("sender", t("outbox.sender")),
      text("host", t("outbox.host")),
      decimal("port", t("outbox.port"), { min: 1, max: 65535, initial: 587 }),
      choice("security", t("outbox.security"), {
        among: ["starttls", "tls", "none"].map((name) => [name, t(`outbox.securities.${name}`)]),
      }),
      text("user", t("outbox.user"), { optional: true, blank: "" }),
      passwordField(),
      text("pages_url", t("outbox.pages_url"), { wide: true, initial: location.origin + location.pathname }),
    ],
    values: server ?? {},
    submit: (/** @type {object} */ given) => put("mail/server", given).then(() => t("ui.saved")),
  });

/** @param {Mail} mail */
function again(mail) {
  const resend = () => send("resend", { mails: [mail.id] });
  if (mail.state !== "unsure") return resend();
  ask(t("outbox.again"), { intro: t("outbox.unsure_intro"), label: t("outbox.again"), submit: resend });
}

/** @param {Mail} mail */
function remarkOn({ error, next_try, sent, queued }) {
  if (!error) return when(sent ?? queued);
  return [sentence(error), next_try && t("outbox.next_try", { time: when(next_try) })].filter(Boolean).join(" ");
}

/** @param {Mail} mail */
function resendButton(mail) {
  if (mail.new_address) return button(t("outbox.to_new_address", { address: mail.new_address }), () => again(mail));
  return isTroubled(mail) && button(t("outbox.again"), () => again(mail));
}

/** @param {Mail[]} mails */
function mailsTable(mails) {
  const whose = (/** @type {Mail} */ mail) => (mail.member === null ? "" : partyName(mail.member));
  /** @type {[string, (mail: Mail) => unknown, string?][]} */
  const columns = [
    [t("outbox.mail"), (mail) => withRemark(t(`outbox.kind.${mail.kind}`), whose(mail))],
    [t("outbox.to"), (mail) => mail.recipient, "text minor"],
    [
      t("ui.state"),
      (mail) =>
        withRemark(
          badge([t(`outbox.state.${mail.state}`), TONES[mail.state] ?? ""]),
          remarkOn(mail),
        ),
      "text",
    ],
    ["", resendButton],
  ];
  const troubledFirst = [...mails.filter(isTroubled), ...mails.filter((mail) => !isTroubled(mail))];
  return table(t("outbox.list"), columns, troubledFirst, {
    none: t("outbox.empty"),
    search: (/** @type {Mail} */ mail) => `${whose(mail)} ${mail.recipient}`,
  });
}

const removeServer = () =>
  ask(t("outbox.remove"), {
    intro: t("outbox.remove_intro"),
    label: t("outbox.remove"),
    style: "danger",
    submit: () => remove("mail/server").then(() => t("ui.saved")),
  });

/** @param {MailServer | null} server */
export function serverCard(server) {
  const about = server && [
    facts(
      [t("outbox.sender"), server.sender],
      [t("outbox.host"), `${server.host}:${server.port}`],
      [t("outbox.security"), t(`outbox.securities.${server.security}`)],
      [t("outbox.user"), server.user],
      [t("outbox.pages_url"), server.pages_url],
    ),
    actions(
      button(t("outbox.test"), () => send("test")),
      button(t("outbox.invite"), () => send("invitations")),
      button(t("outbox.remove"), removeServer, "danger"),
    ),
  ];
  const change = server ? t("outbox.change") : t("outbox.set_up");
  return card(
    [t("outbox.server"), button(change, () => changeServer(server), server ? "" : "primary")],
    about ?? p(t("outbox.no_server")),
  );
}

export async function mailPage() {
  /** @type {Outbox} */
  const { server, mails } = await get("mail");
  const failed = mails.filter((mail) => isTroubled(mail) && mail.state !== "unsure");
  return [
    heading(t("outbox.title"), { back: ["month", t("treasury.title")] }),
    serverCard(server),
    card(
      [t("outbox.list"), failed.length > 1 && button(t("outbox.all_again"), () => send("resend"))],
      mailsTable(mails),
    ),
  ];
}
