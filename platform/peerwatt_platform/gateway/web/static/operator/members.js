// The members and their balances, and one member in detail.

import { get, memberPath, path, post } from "../api.js";
import { date, later, number } from "../format.js";
import { session } from "../session.js";
import { credentialsTable, invite, linkOf } from "../shared/access.js";
import { assetsCard } from "../shared/assets.js";
import { balanceText, outstanding, paymentsTable, statementPage, statementsTable } from "../shared/statements.js";
import { versionOn } from "../shared/tariff.js";
import { uploadReadings } from "../shared/upload.js";
import { ask, button, reveal } from "../ui/act.js";
import { actions, badge, bullets, card, columns, facts, heading, link, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { DIRECTIONS, SHARED_STORAGE, partyName } from "../words.js";
import { addMember, changeDetails, changeTerms, leave, stay } from "./membership.js";
import { recordPayment } from "./payments.js";

const inviteButton = ({ id }, label, style) =>
  button(label, () => invite({ role: "member", member: id }), style, `${label} for ${partyName(id)}`);

function standing({ first_day, last_day, signed_in }) {
  const { today } = session.community;
  if (last_day)
    return badge([`${last_day < today ? "Left" : "Leaves"} ${date(last_day)}`, last_day < today ? "" : "warn"]);
  if (first_day > today) return badge([`Joins ${date(first_day)}`, "info"]);
  return badge(signed_in ? ["Signed in", "good"] : ["Not signed in", ""]);
}

function inviteAll(members) {
  ask(`Make links for ${members.length} members?`, {
    intro: "You get one line for each member who has not signed in, to paste into a spreadsheet or a mail merge.",
    label: "Make links",
    async submit() {
      const lines = [];
      // A spreadsheet would run a name that starts like a formula.
      const cell = (id) => id.replace(/^[=+\-@"]/, "'$&");
      for (const { id } of members)
        lines.push(`${cell(id)}\t${linkOf(await post("invitations", { role: "member", member: id }))}`);
      reveal(
        "Sign-in links",
        "Member and link",
        lines.join("\n"),
        p("Each works once, for two weeks, and is shown only now. Send each member only its own."),
      );
    },
  });
}

async function listPage() {
  const [members, statements, payments] = await Promise.all([get("members"), get("statements"), get("payments")]);
  const open = outstanding(statements, payments);
  const absent = members.filter((one) => !one.signed_in && !one.last_day && one.id !== SHARED_STORAGE);
  const layout = [
    [
      "Member",
      (one) => withRemark(link(memberPath(one.id), partyName(one.id)), one.id !== SHARED_STORAGE && one.details.name),
    ],
    ["Tariff", (one) => one.tariff ?? "–", "text minor"],
    ["State", (one) => one.id !== SHARED_STORAGE && standing(one), "text"],
    ["Billed and unpaid", (one) => one.id !== SHARED_STORAGE && balanceText(open(one.id))],
    ["Balance", (one) => balanceText(one.balance_micro), "minor"],
    ["", (one) => inviteButton(one, "Sign-in link"), "minor"],
  ];
  const tools = [
    absent.length > 1 && button("Invite everyone new", () => inviteAll(absent)),
    button("Add a member", addMember, "primary"),
  ];
  return [
    heading("Members", {
      lead: "A balance is what the ledger holds. It also counts final days that are not billed yet.",
      tools,
    }),
    card(
      "Members and balances",
      table("Members", layout, members, {
        search: (one) => `${one.id} ${one.details.name} ${one.details.metering_points}`,
      }),
    ),
  ];
}

function termsCard(member) {
  const { today } = session.community;
  const { terms } = versionOn(member.history, today);
  const plain = (one) => JSON.stringify({ ...one.terms, assets: null });
  const changes = member.history.filter(
    (one, at) => at > 0 && one.from_day > today && plain(one) !== plain(member.history[at - 1]),
  );
  return card(
    ["Terms", button("Change terms", () => changeTerms(member))],
    facts(
      ["Tariff", terms.tariff],
      ["Meter", DIRECTIONS[terms.meter_directions]],
      ["Connection", terms.connection_kw !== null && `${number(terms.connection_kw)} kW`],
      ["Fixed share", terms.share !== null && `${number(100 * terms.share, 2, 0)} %`],
      ["Feeder", terms.feeder],
    ),
    bullets(changes.map((one) => `New terms from ${date(one.from_day)}, with the tariff “${one.terms.tariff}”.`)),
  );
}

async function memberPage(id) {
  const own = memberPath(id);
  const [member, statements, payments, credentials] = await Promise.all([
    get(own),
    get(`${own}/statements`),
    get(`${own}/payments`),
    get("tokens"),
  ]);
  const { details, terms } = member;
  const tools = [inviteButton(member, "Sign-in link", "primary"), button("Upload readings", () => uploadReadings(id))];
  const about = facts(
    ["Name", details.name],
    ["Address", details.address],
    ["Metering points", details.metering_points.join(", ") || "None: files must name the member's id"],
    ["VAT", details.vat_registered && "Registered"],
    ["First day", date(later(member.first_day ?? "", session.community.first_day))],
    ["Last day", member.last_day && date(member.last_day)],
    ["Billed and unpaid", terms && balanceText(outstanding(statements, payments)(id))],
    ["Balance", balanceText(member.balance_micro)],
  );
  const ending = member.last_day
    ? button("Take the notice back", () => stay(member))
    : button("End membership", () => leave(member), "danger");
  return [
    heading(partyName(id), { back: ["members", "Members"], tools }),
    columns(
      card(["Details", button("Change details", () => changeDetails(member))], about),
      terms && termsCard(member),
    ),
    terms && [
      assetsCard(member),
      card(
        "Statements",
        statementsTable(statements, (one) => own + path`/${one.number}`, {
          ofOthers: true,
          none: "None has been issued.",
        }),
      ),
      card(["Payments", button("Record a payment", () => recordPayment(id))], paymentsTable(payments)),
    ],
    card("Access", credentialsTable(credentials.filter((one) => one.member === id))),
    terms && actions(ending),
  ];
}

export function membersPage(id, statement) {
  if (statement) return statementPage(id, statement, [memberPath(id), partyName(id)]);
  return id ? memberPage(id) : listPage();
}
