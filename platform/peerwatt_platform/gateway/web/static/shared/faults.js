// Faults and their compensation. The network operator reports them; the operator looks on.

import { get, path, put, remove } from "../api.js";
import { amount, currency, date, listed, local, money, sentence, sum } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button, inform } from "../ui/act.js";
import { choice, decimal, moment, names, rows, text } from "../ui/fields.js";
import { card, empty, heading, items, state, tiles } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { FAULT_KINDS, FAULT_STATES, partyName } from "../words.js";

const CUTS_SUPPLY = ["feeder", "transformer"];
const stamp = (time) => `${date(local(time))}, ${local(time).slice(11)}`;
const paid = (fault) => Object.entries(fault.compensation_micro).filter(([, micro]) => micro > 0);
const paidMicro = (fault) => sum(paid(fault).map(([, micro]) => micro));
const save = (id, report) => put(path`faults/${id}`, report);

function report(connections, faults) {
  const feeders = [...new Set(connections.map((one) => one.feeder).filter(Boolean))];
  const now = local(session.community.now);
  ask(t("faults.report_title"), {
    intro: t("faults.report_intro"),
    fields: [
      choice("kind", t("faults.kind"), { among: Object.entries(FAULT_KINDS) }),
      text("id", t("faults.reference"), { initial: `fault-${now.replace("T", "-").replace(":", "")}` }),
      names("feeders", t("faults.feeders"), {
        wide: true,
        when: ({ kind }) => kind === "feeder",
        hint: feeders.length ? t("faults.feeders_hint", { names: listed(feeders, 12) }) : t("faults.no_feeders"),
      }),
      names("members", t("nav.members"), {
        wide: true,
        when: ({ kind }) => !CUTS_SUPPLY.includes(kind),
        hint: t("faults.members_hint"),
      }),
      moment("start", t("faults.began"), { initial: now }),
      moment("end", t("faults.ended"), { optional: true, hint: t("faults.ended_hint") }),
    ],
    label: t("faults.report"),
    async submit({ id, ...rest }) {
      if (faults.some((fault) => fault.id === id)) throw new Error(t("faults.taken", { id }));
      await save(id, rest);
      return t("faults.reported");
    },
  });
}

function end({ id, kind, start, end: known, members, feeders }, connections) {
  const loss = [
    choice("member", t("ui.member"), { among: connections.map(({ member }) => [member, partyName(member)]) }),
    decimal("minutes", t("faults.minutes")),
    decimal("lost_kwh", t("faults.lost"), { unit: "kWh" }),
  ];
  ask(t("faults.end_title", { id }), {
    intro: t("faults.end_intro", { start: stamp(start) }),
    fields: [
      moment("end", t("faults.ended"), { initial: local(known ?? session.community.now) }),
      CUTS_SUPPLY.includes(kind) &&
        rows("measured", t("faults.losses"), t("members.add"), loss, {
          hint: t("faults.losses_hint"),
        }),
    ],
    label: t("faults.end"),
    async submit({ end: ended, measured = [] }) {
      const losses = measured.map((one) => [
        one.member,
        { minutes: one.minutes, lost_wh: Math.round(1000 * one.lost_kwh) },
      ]);
      await save(id, {
        kind,
        start,
        members,
        feeders,
        end: ended,
        losses: losses.length ? Object.fromEntries(losses) : null,
      });
      return t("faults.end_done");
    },
  });
}

const withdraw = ({ id }) =>
  ask(t("faults.withdraw_ask", { id }), {
    intro: t("faults.withdraw_intro"),
    label: t("faults.withdraw"),
    style: "danger",
    submit: () => remove(path`faults/${id}`).then(() => t("faults.withdrawn")),
  });

export async function faultsPage() {
  const [faults, { connections, dno_balance_micro: balance }] = await Promise.all([get("faults"), get("network")]);
  const reports = session.me.role === "dno";
  const shares = (fault) =>
    inform(
      t("faults.compensation_for", { id: fault.id }),
      table(
        t("faults.compensation"),
        [
          [t("ui.member"), ([id]) => partyName(id)],
          [currency(), ([, micro]) => amount(micro)],
        ],
        paid(fault),
      ),
    );
  const where = (fault) =>
    fault.kind === "transformer"
      ? t("faults.everyone")
      : listed([...fault.feeders.map((name) => t("faults.feeder", { name })), ...fault.members.map(partyName)]);
  const item = (fault) => [
    [`${FAULT_KINDS[fault.kind]}: ${where(fault)} `, state(FAULT_STATES, fault.state)],
    [
      `${fault.id}. `,
      fault.end
        ? t("faults.span", { start: stamp(fault.start), end: stamp(fault.end) })
        : t("faults.since", { start: stamp(fault.start) }),
      " ",
      fault.problem && sentence(fault.problem),
    ],
    reports &&
      fault.state === "open" &&
      button(t("faults.end"), () => end(fault, connections), "primary", t("faults.end_named", { id: fault.id })),
    reports &&
      fault.state === "ended" &&
      button(t("faults.correct"), () => end(fault, connections), "", t("faults.correct_named", { id: fault.id })),
    reports &&
      fault.state !== "settled" &&
      button(t("faults.withdraw"), () => withdraw(fault), "danger", t("faults.withdraw_named", { id: fault.id })),
    paidMicro(fault) > 0 && button(t("faults.credited", { amount: money(paidMicro(fault)) }), () => shares(fault)),
  ];
  const newest = [...faults].sort((a, b) => Date.parse(b.start) - Date.parse(a.start));
  return [
    heading(t("nav.faults"), {
      lead: !reports && t("faults.lead"),
      tools: reports && button(t("faults.report_title"), () => report(connections, faults), "primary"),
    }),
    tiles(
      [
        t("word.fault_state.open"),
        String(faults.filter((fault) => fault.state === "open").length),
        t("faults.of_reported", { count: faults.length }),
      ],
      [t("faults.compensation"), money(sum(faults.map(paidMicro))), t("faults.to_members")],
      [
        t(`faults.balance.${reports ? "own" : "dno"}_${balance > 0 ? "credit" : "debt"}`),
        money(Math.abs(balance)),
        t("faults.on_ledger"),
      ],
    ),
    card(t("faults.list"), faults.length ? items(newest.map(item)) : empty(t("faults.none"))),
  ];
}
