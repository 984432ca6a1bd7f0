// The members and their balances, and one member in detail.

import { get, memberPath, path, post } from "../api.js";
import { priceText } from "../billing/fields.js";
import { sellerVatText } from "../billing/vat_fields.js";
import { date, later, monthSpan, number } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { credentialsTable, invite, linkOf } from "../shared/access.js";
import { assetsCard } from "../shared/assets.js";
import { balanceText, outstanding, statementPage } from "../shared/statements.js";
import { keepMember, moveFirstDay, moveLastDay } from "../shared/tenure.js";
import { firstOpenDay, timelineOf, versionsOf } from "../shared/timeline.js";
import { uploadReadings } from "../shared/upload.js";
import { accountCard } from "../treasury/account.js";
import { contactFacts } from "../treasury/details.js";
import { documentsTable } from "../treasury/documents.js";
import { personalDataCard } from "../treasury/personal_data.js";
import { ask, button, reveal } from "../ui/act.js";
import { actions, badge, card, columns, facts, go, heading, link, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { DIRECTIONS, SHARED_STORAGE, partyName, tariffName } from "../words.js";
import { addMember, changeDetails, changeTerms } from "./membership.js";
import { recordPayment } from "./payments.js";
import { removeMember } from "../shared/waiting.js";
import { sharingFacts } from "./sharing.js";

const inviteButton = ({ id }, label, style) =>
  button(label, () => invite({ role: "member", member: id }), style, t("members.link_for", { name: partyName(id) }));

function standing({ first_day, last_day, signed_in }) {
  const { today } = session.community;
  if (last_day)
    return badge(
      last_day < today
        ? [t("members.left", { day: date(last_day) }), ""]
        : [t("members.leaves", { day: date(last_day) }), "warn"],
    );
  if (first_day > today) return badge([t("members.joins", { day: date(first_day) }), "info"]);
  return badge(signed_in ? [t("members.signed_in"), "good"] : [t("members.not_signed_in"), ""]);
}

function inviteAll(members) {
  ask(t("members.links_ask", { count: members.length }), {
    intro: t("members.links_intro"),
    label: t("members.make_links"),
    async submit() {
      const lines = [];
      // A spreadsheet would run a name that starts like a formula.
      const cell = (id) => id.replace(/^[=+\-@"]/, "'$&");
      for (const { id } of members)
        lines.push(`${cell(partyName(id))}\t${linkOf(await post("invitations", { role: "member", member: id }))}`);
      reveal(t("members.links"), t("members.links_label"), lines.join("\n"), p(t("members.links_advice")));
    },
  });
}

async function listPage() {
  const [members, statements, payments] = await Promise.all([get("members"), get("statements"), get("payments")]);
  const open = outstanding(statements, payments);
  const absent = members.filter((one) => !one.signed_in && !one.last_day && one.id !== SHARED_STORAGE);
  const layout = [
    [t("ui.member"), (one) => link(memberPath(one.id), partyName(one.id))],
    [t("members.tariff"), (one) => tariffName(one.tariff) ?? "–", "text minor"],
    [t("ui.state"), (one) => one.id !== SHARED_STORAGE && standing(one), "text"],
    [t("statement.unpaid"), (one) => one.id !== SHARED_STORAGE && balanceText(open(one.id))],

    ["", (one) => inviteButton(one, t("access.link")), "minor"],
  ];
  const tools = [
    absent.length > 1 && button(t("members.invite_all"), () => inviteAll(absent)),
    go("import", t("member_import.title")),
    button(t("members.add"), addMember, "primary"),
  ];
  return [
    heading(t("nav.members"), { tools }),
    card(
      t("members.list"),
      table(t("nav.members"), layout, members, {
        search: (one) => `${one.id} ${one.details.name} ${one.details.metering_points}`,
      }),
    ),
  ];
}

const termFacts = ({ keys: terms }) =>
  facts(
    [t("members.tariff"), tariffName(terms.tariff)],
    [t("members.meter"), DIRECTIONS[terms.meter_directions]],
    [t("billing.buy_price"), terms.buy_price !== null && priceText(terms.buy_price)],
    [t("billing.sell_price"), terms.sell_price !== null && priceText(terms.sell_price)],
    [t("members.connection"), terms.connection_kw !== null && `${number(terms.connection_kw)} kW`],
    [t("members.feed_in_limit"), terms.feed_in_limit_kw !== null && `${number(terms.feed_in_limit_kw)} kW`],
    ...sharingFacts(terms),
    [t("ui.feeder"), terms.feeder],
    [t("network.bus"), terms.bus],
  );

function termsCard(member) {
  const timeline = {
    versions: versionsOf(member.history, ({ terms: { assets, ...terms } }) => terms),
    route: `${memberPath(member.id)}/terms`,
    // Until it has taken part, only corrections rest on its terms.
    earliest: (!member.has_taken_part && member.first_day) || undefined,
  };
  return card(
    [t("members.terms"), button(t("members.change_terms"), () => changeTerms(member, timeline))],
    timelineOf(timeline, termFacts),
  );
}

async function memberPage(id) {
  const own = memberPath(id);
  const [member, statements, account, credentials] = await Promise.all([
    get(own),
    get(`${own}/documents`),
    get(`${own}/account`),
    get("tokens"),
  ]);
  const { details, terms } = member;
  const firstDay = later(member.first_day ?? "", session.community.first_day);
  const tools = [
    inviteButton(member, t("access.link"), "primary"),
    button(t("members.upload"), () => uploadReadings(id)),
  ];
  const about = facts(
    [t("members.id"), terms && id],
    [t("ui.address"), details.address],
    ...contactFacts(details),
    [t("ui.metering_points"), details.metering_points.join(", ") || t("members.no_points")],
    [t("ui.vat"), sellerVatText(details)],
    [t("members.first_day"), date(firstDay)],
    [t("members.last_day"), member.last_day && date(member.last_day)],
    [t("statement.unpaid"), terms && balanceText(account.balance_micro)],
    [t("members.balance"), balanceText(member.balance_micro)],
  );
  const ending = member.last_day
    ? [
        button(t("timeline.change_last_day"), () => moveLastDay(id, member.last_day)),
        button(t("members.stay"), () => keepMember(id)),
      ]
    : button(t("members.leave"), () => moveLastDay(id, monthSpan(later(firstDay, firstOpenDay()).slice(0, 7)).last), "danger");
  return [
    heading(partyName(id), { back: ["members", t("nav.members")], tools }),
    columns(
      card([t("members.details"), button(t("members.change_details"), () => changeDetails(member))], about),
      terms && termsCard(member),
    ),
    terms && [
      assetsCard(member),
      card(
        t("statement.list"),
        documentsTable(statements, (one) => own + path`/${one.statement}`, {
          ofOthers: true,
          none: t("members.no_statements"),
        }),
      ),
      accountCard(
        account,
        button(t("months.record_payment"), () => recordPayment(id)),
      ),
    ],
    card(t("nav.access"), credentialsTable(credentials.filter((one) => one.member === id))),
    terms && personalDataCard(member),
    terms &&
      actions(
        button(t("sharing.first_day"), () => moveFirstDay(id, firstDay)),
        ending,
        !member.has_taken_part && button(t("sharing.remove"), () => removeMember(id), "danger"),
      ),
  ];
}

export function membersPage(id, statement) {
  if (statement) return statementPage(id, statement, [memberPath(id), partyName(id)]);
  return id ? memberPage(id) : listPage();
}
