// Signing in and out, and changing between accounts.

import { identify, path, redeem, remove } from "./api.js";
import { account, accounts, choose, forget, remember, session } from "./session.js";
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
  start(`Signed in as ${holderName(one)}.`);
}

/** The link is spent by a click and not by loading, since mail scanners load links. */
export const invitation = (code) =>
  door(
    "Welcome",
    p("You have been invited to your community's electricity market. You need no password."),
    form([], {}, "Sign in on this device", async () => enter(await redeem(code))),
    note("The link works once, and this browser then stays signed in. You can add other devices later, under Access."),
    account() && p(link("", `Go on as ${holderName(account())}`)),
  );

export function signIn() {
  async function submit({ secret }) {
    const code = secret.split("#invite=").at(-1);
    if (!/^pw[it]_[\w-]+$/.test(code)) throw new Mistake("That is neither a sign-in link nor a token. Paste all of it");
    enter(code.startsWith("pwi_") ? await redeem(code) : { ...(await identify(code)), token: code });
  }
  return door(
    "Sign in",
    p("Open the link that your community's operator sent you, or paste it here."),
    form([text("secret", "Sign-in link or token", { wide: true })], {}, "Sign in", submit),
    note("No link, or has yours been used? Ask the operator for a new one."),
  );
}

function signOut() {
  const { me } = session;
  ask("Sign out of this browser?", {
    intro:
      "To sign in here again you will need a new link: from the operator, or from Access on another of your devices.",
    label: "Sign out",
    async submit() {
      await remove(path`tokens/${me.token_id}`).catch((error) => {
        if (error.status !== 401) throw error;
      });
      forget(me);
      start("Signed out.");
    },
  });
}

function showAccounts() {
  dialog("Signed in on this browser", (close) => {
    const change = (one) =>
      button(
        "Switch",
        () => (close(), choose(one), start(`Now ${holderName(one)}.`)),
        "",
        `Switch to ${holderName(one)}`,
      );
    const item = (one) => [
      holderName(one),
      one.member && ROLES[one.role],
      one.token_id === session.me.token_id ? badge(["In use", "good"]) : change(one),
    ];
    return [
      items(accounts().map(item)),
      actions(
        button("Close", close),
        button("Sign out", () => (close(), signOut()), "danger"),
      ),
    ];
  });
}

export const accountButton = () =>
  button(holderName(session.me), showAccounts, "", `Account: ${holderName(session.me)}`);
