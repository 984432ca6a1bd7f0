// Sign-in links, device tokens and their revocation.

import { get, memberPath, path, post, put, remove } from "../api.js";
import { date } from "../format.js";
import { session } from "../session.js";
import { ask, button, reveal } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { choice, text, tick } from "../ui/fields.js";
import { actions, badge, card, details, facts, heading, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { ROLES, SHARED_STORAGE, holderName } from "../words.js";

// The browser knows the address that people use; a server behind a proxy may not.
export const linkOf = ({ code }) => `${location.origin}${location.pathname}#invite=${code}`;

export async function invite(asked) {
  const invitation = await post("invitations", asked);
  const advice = `It works once, until ${date(invitation.expires)}, and is shown only now. Whoever opens it is signed in as ${holderName(invitation)}, so send it privately.`;
  reveal(`A link for ${holderName(invitation)}`, "Sign-in link", linkOf(invitation), p(advice));
}

function addBrowser() {
  const { role, member } = session.me;
  ask("Sign in on another device", {
    fields: [
      text("label", "Name of the device", { wide: true, hint: "Such as “My phone”, so that you can tell them apart." }),
    ],
    label: "Make a link",
    submit: ({ label }) => invite({ role, member, label, valid_hours: 24 }),
  });
}

function addDevice() {
  ask("Make a device token", {
    intro:
      "A token lets a program act for you, such as a battery controller or a meter reader. It can do all that you can.",
    fields: [text("label", "Name of the device", { wide: true })],
    label: "Make token",
    async submit({ label }) {
      const { token } = await post("tokens", { label });
      const address = facts(["Gateway address", location.origin + location.pathname.replace(/\/$/, "")]);
      reveal(
        `A token for ${label}`,
        "Token",
        token,
        p("It is shown only now. Enter it in the device, and keep it as you would a password."),
        address,
      );
    },
  });
}

function inviteStaff() {
  const among = Object.entries(ROLES).filter(([role]) => role !== "member");
  ask("Invite someone to a role", {
    intro:
      "The meter authority uploads readings. The network operator reports faults. Another operator can do all that you can. Members are invited under Members.",
    fields: [
      choice("role", "Role", { among, initial: "meter_authority" }),
      text("label", "Who it is for", { optional: true }),
    ],
    label: "Make a link",
    submit: invite,
  });
}

function revoke(one) {
  ask(`Revoke this ${one.kind === "token" ? "access" : "link"}?`, {
    intro: `${one.label ? `“${one.label}”` : "It"} can then no longer act as ${holderName(one)}. This takes effect at once.`,
    fields: [
      tick("everywhere", `Revoke all other access of ${holderName(one)} too`, {
        hint: "Do so if someone else may have used it: they could have made more links and tokens. This browser stays signed in.",
      }),
    ],
    label: "Revoke",
    style: "danger",
    submit: (query) => remove(path`tokens/${one.id}`, query).then(() => "Revoked."),
  });
}

export function credentialsTable(credentials, { named = false } = {}) {
  const what = (one) => one.label || (one.kind === "token" ? "A browser" : "A sign-in link");
  const tool = (one) =>
    one.id === session.me.token_id
      ? badge(["This browser", "good"])
      : button("Revoke", () => revoke(one), "danger", `Revoke ${what(one)} of ${holderName(one)}`);
  const columns = [
    named && ["Who", holderName],
    [
      "What",
      (one) => withRemark(what(one), one.kind === "invitation" && `not opened yet, valid until ${date(one.expires)}`),
      "text",
    ],
    ["Since", (one) => date(one.created), "text minor"],
    ["", tool],
  ];
  return table("Access", columns, credentials, {
    none: "No one can sign in yet.",
    search: (one) => `${holderName(one)} ${one.label}`,
  });
}

function keyCard(member) {
  const attach = () =>
    ask("Attach your own key", {
      intro: [
        p("Sign this message with your Ethereum key (EIP-191, “personal sign”). Never enter the key itself here."),
        p(el("code", null, member.key_message)),
      ],
      fields: [text("address", "The key's address", { wide: true }), text("signature", "Signature", { wide: true })],
      label: "Attach",
      submit: (key) => put(`${memberPath(member.id)}/key`, key).then(() => "Your key is attached."),
    });
  const explained = p(
    "You need no key. With one, only you can object or demand data in your name on the ledger, and you do so with the ",
    el("code", null, "peerwatt"),
    " program.",
  );
  return card(
    "Your own key",
    member.key_address
      ? facts(["Address", el("code", null, member.key_address)])
      : details("For experts", explained, actions(button("Attach a key", attach))),
  );
}

export async function accessPage() {
  const { role, member } = session.me;
  const [credentials, own] = await Promise.all([
    get("tokens"),
    member !== null && member !== SHARED_STORAGE && get(memberPath(member)),
  ]);
  const operates = role === "operator";
  const tools = [
    operates && button("Invite to a role", inviteStaff, "primary"),
    button("Sign in on another device", addBrowser),
    button("Make a device token", addDevice),
  ];
  return [
    heading("Access", { lead: "Lost a phone, or sent a link to the wrong person? Revoke it here.", tools }),
    card(
      operates ? "Everyone who can sign in" : "Your browsers and devices",
      credentialsTable(credentials, { named: operates }),
    ),
    own && keyCard(own),
  ];
}
