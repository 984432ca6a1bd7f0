// Sign-in links, device tokens and their revocation.

import { get, memberPath, patch, path, post, put, remove } from "../api.js";
import { date } from "../format.js";
import { t } from "../labels.js";
import { isVisit, session } from "../session.js";
import { ask, button, reveal } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { choice, text, tick } from "../ui/fields.js";
import { actions, badge, card, details, facts, heading, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { ROLES, SHARED_STORAGE, holderName } from "../words.js";
import { auditCard } from "./audit.js";
import { recoveryNotice } from "./key_recovery.js";

// The browser knows the address that people use; a server behind a proxy may not.
export const linkOf = ({ code }) => `${location.origin}${location.pathname}#invite=${code}`;

export async function invite(asked) {
  const invitation = await post("invitations", asked);
  const advice = t("access.link_advice", { day: date(invitation.expires), name: holderName(invitation) });
  reveal(t("access.link_for", { name: holderName(invitation) }), t("access.link"), linkOf(invitation), p(advice));
}

function addBrowser(holder) {
  const { role, member } = session.me;
  ask(t("access.other_device"), {
    fields: [text("label", t("access.device"), { wide: true, hint: t("access.device_hint") })],
    label: t("access.make_link"),
    submit: ({ label }) => invite({ role, member, holder, label, valid_hours: 24 }),
  });
}

const scopeName = (scope) => t(`devices.scope.${scope}`);

function addresses(scope) {
  const gateway = location.origin + location.pathname.replace(/\/$/, "");
  if (scope !== "prices") return facts([t("access.gateway"), gateway]);
  const feed = (shape) => el("code", null, `${gateway}/v1/${memberPath(session.me.member)}/price-feed/${shape}`);
  return facts(
    [t("devices.evcc_import"), feed("evcc")],
    [t("devices.evcc_export"), feed("evcc?direction=export")],
    ["EMHASS", feed("emhass")],
  );
}

function addDevice() {
  const staff = isVisit(session.me.token_id) ? ["site_meter"] : ["full", "site_meter"];
  const scopes = { member: ["device", "prices", "full"], operator: staff, meter_authority: staff }[session.me.role];
  const among = scopes?.map((scope) => [scope, scopeName(scope)]);
  const scoped = among ? [choice("scope", t("devices.purpose"), { among, wide: true })] : [];
  ask(t("access.new_token"), {
    intro: t("access.token_intro"),
    fields: [text("label", t("access.device"), { wide: true }), ...scoped],
    label: t("access.make_token"),
    async submit({ label, scope }) {
      const { token } = await post("tokens", { label, scope });
      const address = addresses(scope);
      reveal(t("access.token_for", { label }), t("access.token"), token, p(t("access.token_advice")), address);
    },
  });
}

function inviteStaff() {
  const among = Object.entries(ROLES).filter(([role]) => role !== "member");
  ask(t("access.staff"), {
    intro: t("access.staff_intro"),
    fields: [
      choice("role", t("access.role"), { among, initial: "meter_authority" }),
      text("holder", t("access.for_whom"), { hint: t("credential.holder_hint") }),
    ],
    label: t("access.make_link"),
    submit: (asked) => invite(asked),
  });
}

const who = (one) => (one.holder ? `${one.holder} (${holderName(one)})` : holderName(one));

const nameHolder = (one) =>
  ask(t("credential.name_holder"), {
    fields: [text("holder", t("access.for_whom"), { initial: one.holder, hint: t("credential.holder_hint") })],
    submit: (named) => patch(path`tokens/${one.id}`, named).then(() => t("ui.saved")),
  });

const what = (one) =>
  isVisit(one.id) ? t("provider.visit") : one.label || t(one.kind === "token" ? "access.a_browser" : "access.a_link");

function revoke(one) {
  ask(one.kind === "token" ? t("access.revoke_access") : t("access.revoke_link"), {
    intro: t("access.revoke_intro", { what: what(one), name: who(one) }),
    fields: [
      tick("everywhere", t("access.everywhere", { name: holderName(one) }), {
        hint: t("access.everywhere_hint"),
      }),
    ],
    label: t("access.revoke"),
    style: "danger",
    submit: (query) => remove(path`tokens/${one.id}`, query).then(() => t("access.revoked")),
  });
}

export function credentialsTable(credentials, { named = false } = {}) {
  const tool = (one) =>
    one.id === session.me.token_id
      ? badge([t("access.this_browser"), "good"])
      : button(
          t("access.revoke"),
          () => revoke(one),
          "danger",
          t("access.revoke_named", { what: what(one), name: who(one) }),
        );
  const columns = [
    named && [t("access.who"), who],
    [
      t("access.what"),
      (one) =>
        withRemark(
          what(one),
          one.kind === "invitation"
            ? t("access.unopened", { day: date(one.expires) })
            : one.scope !== "full" && scopeName(one.scope),
        ),
      "text",
    ],
    [t("access.since"), (one) => date(one.created), "text minor"],
    ["", (one) => actions(named && !one.member && button(t("credential.name_holder"), () => nameHolder(one)), tool(one))],
  ];
  return table(t("nav.access"), columns, credentials, {
    none: t("access.none"),
    search: (one) => `${who(one)} ${one.label}`,
  });
}

function keyCard(member) {
  const attach = () =>
    ask(t("access.attach_title"), {
      intro: [p(t("access.attach_intro")), p(el("code", null, member.key_message))],
      fields: [
        text("address", t("access.key_address"), { wide: true }),
        text("signature", t("access.signature"), { wide: true }),
      ],
      label: t("access.attach"),
      submit: (key) => put(`${memberPath(member.id)}/key`, key).then(() => t("access.attached")),
    });
  const explained = p(t("access.key_about"));
  return card(
    t("access.key"),
    member.key_address
      ? facts([t("access.key_address"), el("code", null, member.key_address)])
      : details(t("ui.experts"), explained, actions(button(t("access.attach_key"), attach))),
  );
}

export async function accessPage() {
  const { role, member } = session.me;
  const [credentials, audit, own] = await Promise.all([
    get("tokens"),
    auditCard(role),
    member !== null && member !== SHARED_STORAGE && get(memberPath(member)),
  ]);
  const operates = role === "operator";
  const tools = [
    operates && button(t("access.invite_role"), inviteStaff, "primary"),
    !isVisit(session.me.token_id) &&
      button(t("access.other_device"), () => addBrowser(credentials.find((one) => one.id === session.me.token_id).holder)),
    button(t("access.new_token"), addDevice),
  ];
  return [
    heading(t("nav.access"), { lead: t("access.lead"), tools }),
    card(operates ? t("access.everyone") : t("access.yours"), credentialsTable(credentials, { named: operates })),
    audit,
    own && recoveryNotice(own),
    own && keyCard(own),
  ];
}
