// Signing in and out, and changing between accounts.

import { identify, path, redeem, remove } from "./api.js";
import { t } from "./labels.js";
import { account, accounts, choose, forget, remember, session } from "./session.js";
import { signInLinkButton } from "./treasury/personal_data.js";
import { ask, button, dialog, form, refresh } from "./ui/act.js";
import { el } from "./ui/dom.js";
import { Mistake, text } from "./ui/fields.js";
import { actions, badge, items, link, note, p } from "./ui/parts.js";
import { ROLES, holderName } from "./words.js";

const door = (title, ...content) => el("section", { class: "door" }, el("h1", { tabindex: -1 }, title), content);

function start(news) {
  // Replaced, so that a spent link does not stay in the browser's history.
  history.replaceState(null, "", "#/");
  refresh(news);
}

function enter(one) {
  remember(one);
  start(t("frame.signed_in", { name: holderName(one) }));
}

/** The link is spent by a click and not by loading, since mail scanners load links. */
export const invitation = (code) =>
  door(
    t("frame.welcome"),
    p(t("frame.invited")),
    form([], {}, t("frame.sign_in_here"), async () => enter(await redeem(code))),
    note(t("frame.once")),
    account() && p(link("", t("frame.go_on", { name: holderName(account()) }))),
  );

export function signIn() {
  async function submit({ secret }) {
    const code = secret.split("#invite=").at(-1);
    if (!/^pw[it]_[\w-]+$/.test(code)) throw new Mistake(t("frame.no_link"));
    if (code.startsWith("pwi_")) return enter(await redeem(code));
    // A token for prices alone may not even ask who it is.
    const me = await identify(code).catch((error) => (error.status === 403 ? null : Promise.reject(error)));
    if (me?.scope !== "full") throw new Mistake(t("credential.for_a_device"));
    enter({ ...me, token: code });
  }
  return door(
    t("frame.sign_in"),
    p(t("frame.open_link")),
    form([text("secret", t("frame.secret"), { wide: true })], {}, t("frame.sign_in"), submit, {
      beside: signInLinkButton(),
    }),
    note(t("frame.ask_link")),
  );
}

function signOut() {
  const { me } = session;
  ask(t("frame.sign_out_ask"), {
    intro: t("frame.sign_out_intro"),
    label: t("frame.sign_out"),
    async submit() {
      await remove(path`tokens/${me.token_id}`).catch((error) => {
        if (error.status !== 401) throw error;
      });
      forget(me);
      start(t("frame.signed_out"));
    },
  });
}

function showAccounts() {
  dialog(t("frame.accounts"), (close) => {
    const change = (one) =>
      button(
        t("frame.switch"),
        () => (close(), choose(one), start(t("frame.switched", { name: holderName(one) }))),
        "",
        t("frame.switch_to", { name: holderName(one) }),
      );
    const item = (one) => [
      holderName(one),
      one.member && ROLES[one.role],
      one.token_id === session.me.token_id ? badge([t("frame.in_use"), "good"]) : change(one),
    ];
    return [
      items(accounts().map(item)),
      actions(
        button(t("ui.close"), close),
        button(t("frame.sign_out"), () => (close(), signOut()), "danger"),
      ),
    ];
  });
}

export const accountButton = () =>
  button(holderName(session.me), showAccounts, "", t("frame.account", { name: holderName(session.me) }));
