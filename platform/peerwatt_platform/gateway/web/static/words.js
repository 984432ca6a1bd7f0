// Plain words for the API's names. A state is its label and its tone.

import { t, texts, textsUnder } from "./labels.js";
import { session } from "./session.js";

export const ROLES = textsUnder("word.role.");

export const SHARED_STORAGE = "shared_storage";
const PARTIES = new Map([
  [SHARED_STORAGE, t("party.shared_storage")],
  ["dno", t("party.dno")],
  ["bank", t("party.bank")],
  ["(community)", t("party.community")],
  ["(a member, on the ledger)", t("party.unnamed")],
  ["(tax)", t("party.tax")],
]);
export const partyName = (id) => PARTIES.get(id) ?? session.names.get(id) ?? id;
export const NO_TARIFF = "(none)";
export const tariffName = (name) => (name === NO_TARIFF ? t("ui.not_set") : name);
export const holderName = ({ role, member }) => (member == null ? ROLES[role] : partyName(member));
export function lineName(line) {
  const text = line.name || (texts[`line.${line.kind}`] ?? line.text);
  return line.band ? t(`document.band.${line.band}`, { text }) : text;
}

const states = (prefix, tones) =>
  Object.fromEntries(Object.entries(textsUnder(prefix)).map(([name, label]) => [name, [label, tones[name] ?? ""]]));

export const DAY_STATES = states("word.day.", { cleared: "info", waiting: "warn", settled: "info", final: "good" });
export const MONTH_STATES = states("word.month.", {
  waiting: "warn",
  proposed: "info",
  objected: "bad",
  billed: "good",
});
export const FAULT_STATES = states("word.fault_state.", { open: "bad", ended: "info", settled: "good" });
export const FAULT_KINDS = textsUnder("word.fault.");
export const STATEMENT_KINDS = textsUnder("word.statement.");
export const PRICE_RULES = textsUnder("price_rule.name.");
export const ALLOCATIONS = textsUnder("allocation.name.");
export const DIRECTIONS = textsUnder("word.direction.");
