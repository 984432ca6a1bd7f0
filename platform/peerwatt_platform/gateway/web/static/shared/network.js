// The network that plans are checked on, and the limits that the network operator sets.

import { get, path, put, remove, upload } from "../api.js";
import { date, local, number, sentence, when } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { choice, day, decimal, files, moment, text } from "../ui/fields.js";
import { card, empty, facts, heading, notice } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { partyName } from "../words.js";

/** @typedef {{id: string, start: string, end: string, import_kw: number?, export_kw: number?, outlook: string, note: string}} Limit */
/**
 * @typedef {object} Grid
 * @property {string?} file
 * @property {string[]} buses
 * @property {number} lines
 * @property {number} transformers
 * @property {string[]} notes
 * @property {string?} checked_from
 * @property {Record<string, string?>} members
 */

/** @param {Limit[]} limits */
function setLimit(limits) {
  const now = local(session.community.now);
  ask(t("network.set_limit"), {
    intro: t("network.limit_intro"),
    fields: [
      text("id", t("faults.reference"), { initial: `limit-${now.replace("T", "-").replace(":", "")}`, wide: true }),
      moment("start", t("network.from"), { initial: now }),
      moment("end", t("network.until")),
      decimal("import_kw", t("network.most_import"), { unit: "kW", optional: true }),
      decimal("export_kw", t("network.most_export"), { unit: "kW", optional: true }),
    ],
    /** @param {Limit} given */
    async submit({ id, ...limit }) {
      if (limits.some((one) => one.id === id)) throw new Error(t("network.taken", { id }));
      return `${t("ui.saved")} ${(await put(path`network/limits/${id}`, limit)).note}`;
    },
  });
}

/** @param {Limit} limit */
function withdrawLimit({ id }) {
  ask(t("network.withdraw_ask", { id }), {
    label: t("faults.withdraw"),
    style: "danger",
    submit: () => remove(path`network/limits/${id}`).then(() => t("ui.saved")),
  });
}

function uploadGrid() {
  ask(t("network.upload"), {
    intro: t("network.upload_intro"),
    fields: [files("chosen", t("network.file"))],
    /** @param {{chosen: File[]}} given */
    submit: ({ chosen }) => upload("network/grid", chosen[0]).then(() => t("ui.saved")),
  });
}

/** @param {Grid} grid */
function placeMembers(grid) {
  const among = grid.buses.map((bus) => [bus, bus]);
  const parties = Object.entries(grid.members);
  const earliest = session.community.changes_from;
  ask(t("network.place"), {
    intro: t("network.place_intro"),
    fields: [
      day("from_day", t("ui.from_day"), { min: earliest, initial: earliest, wide: true }),
      // By place, since a member may be called anything.
      ...parties.map(([id, bus], at) => choice(`bus_${at}`, partyName(id), { among, optional: true, initial: bus })),
    ],
    /** @param {Record<string, string>} given */
    async submit(given) {
      const members = Object.fromEntries(parties.map(([id], at) => [id, given[`bus_${at}`]]));
      await put(`network/buses/${given.from_day}`, { members });
      return t("ui.saved_from", { day: date(given.from_day) });
    },
  });
}

/**
 * @param {Grid} grid
 * @param {boolean} operator
 */
function gridCard(grid, operator) {
  const tools = operator && [
    button(t("network.upload"), uploadGrid, grid.file ? "" : "primary"),
    grid.file && button(t("network.place"), () => placeMembers(grid), grid.checked_from ? "" : "primary"),
  ];
  if (!grid.file) return card([t("network.grid"), ...(tools || [])], empty(t("network.no_grid")));
  /** @type {[string, (row: [string, string?]) => string, string?][]} */
  const columns = [
    [t("ui.member"), ([id]) => partyName(id)],
    [t("network.bus"), ([, bus]) => bus ?? "–", "text"],
  ];
  return card(
    [t("network.grid"), ...(tools || [])],
    grid.notes.map((note) => notice("warn", "", sentence(note))),
    facts(
      [t("network.file"), grid.file],
      [t("network.size"), t("network.counts", { buses: grid.buses.length, lines: grid.lines, transformers: grid.transformers })],
      [t("network.checked"), grid.checked_from ? t("network.since", { day: date(grid.checked_from) }) : t("network.not_yet")],
    ),
    table(t("network.place"), columns, Object.entries(grid.members)),
  );
}

/** @param {Limit[]} limits */
const unkept = (limits) =>
  limits
    .filter((one) => ["exceeded", "unplanned"].includes(one.outlook))
    .map((one) => notice("bad", t("limit.not_kept", { id: one.id }), one.note));

export const unkeptLimitsNotice = async () => unkept(await get("network/limits"));

export async function networkPage() {
  /** @type {[Grid, Limit[]]} */
  const [grid, limits] = await Promise.all([get("network/grid"), get("network/limits")]);
  const dno = session.me.role === "dno";
  /** @type {(false | [string, (limit: Limit) => unknown, string?])[]} */
  const columns = [
    [t("faults.reference"), (limit) => withRemark(limit.id, ["kept", "pending"].includes(limit.outlook) && limit.note)],
    [t("network.from"), (limit) => when(limit.start), "text"],
    [t("network.until"), (limit) => when(limit.end), "text"],
    [`${t("network.most_import")} (kW)`, (limit) => number(limit.import_kw)],
    [`${t("network.most_export")} (kW)`, (limit) => number(limit.export_kw)],
    dno && ["", (limit) => button(t("faults.withdraw"), () => withdrawLimit(limit), "danger")],
  ];
  return [
    heading(t("network.title"), { lead: t("network.lead") }),
    unkept(limits),
    card(
      [t("network.limits"), dno && button(t("network.set_limit"), () => setLimit(limits), "primary")],
      table(t("network.limits"), columns, limits, { none: t("network.no_limits") }),
    ),
    gridCard(grid, !dno),
  ];
}
