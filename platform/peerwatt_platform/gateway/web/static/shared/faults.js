// Faults and their compensation. The network operator reports them; the operator looks on.

import { get, path, put, remove } from "../api.js";
import { amount, counted, currency, date, listed, local, money, sentence, sum } from "../format.js";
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
  ask("Report a fault", {
    intro: "Members get a revised plan. Feeder and transformer faults are compensated after the day on which they end.",
    fields: [
      choice("kind", "Kind", { among: Object.entries(FAULT_KINDS) }),
      text("id", "Your reference", { initial: `fault-${now.replace("T", "-").replace(":", "")}` }),
      names("feeders", "Feeders", {
        wide: true,
        when: ({ kind }) => kind === "feeder",
        hint: feeders.length
          ? `With commas between: ${listed(feeders, 12)}.`
          : "No member has a feeder yet: ask the operator to enter them.",
      }),
      names("members", "Members", {
        wide: true,
        when: ({ kind }) => !CUTS_SUPPLY.includes(kind),
        hint: "Their ids, as under Connections, with commas between.",
      }),
      moment("start", "Began", { initial: now }),
      moment("end", "Ended", { optional: true, hint: "Leave it empty while the fault lasts." }),
    ],
    label: "Report",
    async submit({ id, ...rest }) {
      if (faults.some((fault) => fault.id === id))
        throw new Error(`there is a fault “${id}” already; choose another reference`);
      await save(id, rest);
      return "The fault is reported.";
    },
  });
}

function end({ id, kind, start, end: known, members, feeders }, connections) {
  const loss = [
    choice("member", "Member", { among: connections.map(({ member }) => [member, partyName(member)]) }),
    decimal("minutes", "Minutes without power"),
    decimal("lost_kwh", "Energy not supplied", { unit: "kWh" }),
  ];
  ask(`End ${id}`, {
    intro: `It began on ${stamp(start)}. You can correct the report until the day of its end is over. Compensation is then paid, once and for all.`,
    fields: [
      moment("end", "Ended", { initial: local(known ?? session.community.now) }),
      CUTS_SUPPLY.includes(kind) &&
        rows("measured", "Losses that you have measured", "a member", loss, {
          hint: "With none, they are taken from the revised plan.",
        }),
    ],
    label: "Report the end",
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
      return "The end is reported.";
    },
  });
}

const withdraw = ({ id }) =>
  ask(`Withdraw ${id}?`, {
    intro: "Do this only if it was reported by mistake. Members get their earlier plan back.",
    label: "Withdraw",
    style: "danger",
    submit: () => remove(path`faults/${id}`).then(() => "The report is withdrawn."),
  });

export async function faultsPage() {
  const [faults, { connections, dno_balance_micro: balance }] = await Promise.all([get("faults"), get("network")]);
  const reports = session.me.role === "dno";
  const shares = (fault) =>
    inform(
      `Compensation for ${fault.id}`,
      table(
        "Compensation",
        [
          ["Member", ([id]) => partyName(id)],
          [currency(), ([, micro]) => amount(micro)],
        ],
        paid(fault),
      ),
    );
  const where = (fault) =>
    fault.kind === "transformer"
      ? "everyone"
      : listed([...fault.feeders.map((name) => `feeder ${name}`), ...fault.members.map(partyName)]);
  const item = (fault) => [
    [`${FAULT_KINDS[fault.kind]}: ${where(fault)} `, state(FAULT_STATES, fault.state)],
    [
      `${fault.id}. From ${stamp(fault.start)}${fault.end ? ` until ${stamp(fault.end)}` : ""}. `,
      fault.problem && sentence(fault.problem),
    ],
    reports &&
      fault.state === "open" &&
      button("Report the end", () => end(fault, connections), "primary", `Report the end of ${fault.id}`),
    reports &&
      fault.state === "ended" &&
      button("Correct the end", () => end(fault, connections), "", `Correct the end of ${fault.id}`),
    reports && fault.state !== "settled" && button("Withdraw", () => withdraw(fault), "danger", `Withdraw ${fault.id}`),
    paidMicro(fault) > 0 && button(`${money(paidMicro(fault))} credited`, () => shares(fault)),
  ];
  const newest = [...faults].sort((a, b) => Date.parse(b.start) - Date.parse(a.start));
  return [
    heading("Faults", {
      lead: !reports && "The network operator reports these. Invite it under Access.",
      tools: reports && button("Report a fault", () => report(connections, faults), "primary"),
    }),
    tiles(
      [
        "Ongoing",
        String(faults.filter((fault) => fault.state === "open").length),
        `of ${counted(faults.length, "fault")} reported`,
      ],
      ["Compensation", money(sum(faults.map(paidMicro))), "credited to members"],
      [
        `${reports ? "You" : "The network operator"} ${balance > 0 ? (reports ? "are owed" : "is owed") : reports ? "owe" : "owes"}`,
        money(Math.abs(balance)),
        "on the ledger",
      ],
    ),
    card("Reported faults", faults.length ? items(newest.map(item)) : empty("No fault has been reported.")),
  ];
}
