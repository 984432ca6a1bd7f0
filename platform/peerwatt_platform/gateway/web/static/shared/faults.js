// Faults and their compensation. The network operator reports them; the operator looks on.

import { get, path, put, remove } from "../api.js";
import { amount, currency, date, listed, local, money, number, sentence, sum } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button, inform } from "../ui/act.js";
import { choice, decimal, moment, names, rows, text } from "../ui/fields.js";
import { card, empty, heading, items, p, state, tiles } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { FAULT_KINDS, FAULT_STATES, SHARED_STORAGE, partyName } from "../words.js";
import { unkeptLimitsNotice } from "./network.js";

const CUTS_SUPPLY = ["feeder", "transformer"];
const stamp = (time) => `${date(local(time))}, ${local(time).slice(11)}`;
const paid = (fault) => Object.entries(fault.compensation_micro).filter(([, micro]) => micro > 0);
const paidMicro = (fault) => sum(paid(fault).map(([, micro]) => micro));
const save = (id, report, asking) => put(path`faults/${id}`, report, asking);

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

function end({ id, kind, start, end: known, members, feeders, losses: given }, connections) {
  const named = ({ member, feeder }) => [member, partyName(member) + (feeder ? ` (${t("faults.feeder", { name: feeder })})` : "")];
  // Those on the fault's own feeders come first.
  const among = connections
    .filter((one) => one.member !== SHARED_STORAGE)
    .sort((a, b) => feeders.includes(b.feeder) - feeders.includes(a.feeder))
    .map(named);
  const loss = [
    choice("member", t("ui.member"), { among }),
    decimal("minutes", t("faults.minutes")),
    decimal("lost_kwh", t("faults.lost"), { unit: "kWh" }),
  ];
  const shown = { start: local(start), end: local(known ?? session.community.now) };
  const measured = Object.entries(given).map(([member, one]) => ({ member, minutes: one.minutes, lost_kwh: one.lost_wh / 1000 }));
  ask(t("faults.end_title", { id }), {
    intro: t("faults.end_intro"),
    fields: [
      moment("start", t("faults.began")),
      moment("end", t("faults.ended")),
      CUTS_SUPPLY.includes(kind) && rows("losses", t("faults.losses"), t("members.add"), loss, { hint: t("faults.losses_hint") }),
    ],
    values: { ...shown, losses: measured },
    label: t("faults.end"),
    async submit({ losses: typed, ...times }, asking) {
      const twice = typed.find((one, at) => typed.findIndex((other) => other.member === one.member) < at);
      if (twice) throw new Error(t("invalid.listed_twice", { name: partyName(twice.member) }));
      const losses = typed.map((one) => [one.member, { minutes: one.minutes, lost_wh: Math.round(1000 * one.lost_kwh) }]);
      // A time that was not touched keeps its offset, which matters in the hour that comes twice.
      const kept = (key, stored) => (stored && times[key] === shown[key] ? stored : times[key]);
      const report = { kind, members, feeders, start: kept("start", start), end: kept("end", known) };
      await save(id, { ...report, losses: losses.length ? Object.fromEntries(losses) : null }, asking);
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
      t("faults.losses_of", { id: fault.id }),
      p(fault.measured ? t("faults.as_measured") : t("faults.as_planned")),
      table(
        t("faults.compensation"),
        [
          [t("ui.member"), ([id]) => partyName(id)],
          [t("faults.minutes"), ([, loss]) => number(loss.minutes, 0)],
          ["kWh", ([, loss]) => number(loss.lost_wh / 1000, 3, 1)],
          fault.state === "settled" && [currency(), ([id]) => amount(fault.compensation_micro[id] ?? 0)],
        ],
        Object.entries(fault.losses),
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
      fault.state === "ended" && `${t("faults.paid_from", { time: stamp(fault.paid_from) })} `,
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
    fault.state === "ended" &&
      fault.measured &&
      button(t("faults.show_losses"), () => shares(fault), "", t("faults.losses_of", { id: fault.id })),
    paidMicro(fault) > 0 && button(t("faults.credited", { amount: money(paidMicro(fault)) }), () => shares(fault)),
  ];
  const newest = [...faults].sort((a, b) => Date.parse(b.start) - Date.parse(a.start));
  return [
    heading(t("nav.faults"), {
      lead: !reports && t("faults.lead"),
      tools: reports && button(t("faults.report_title"), () => report(connections, faults), "primary"),
    }),
    await unkeptLimitsNotice(),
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
