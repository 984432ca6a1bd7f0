// Plain words for the API's names. A state is its label and its tone.

export const ROLES = {
  member: "Member",
  operator: "Operator",
  meter_authority: "Meter authority",
  dno: "Network operator",
  monitor: "Monitoring",
};

export const SHARED_STORAGE = "shared_storage";
const PARTIES = new Map([
  [SHARED_STORAGE, "Shared battery"],
  ["dno", "Network operator"],
  ["bank", "Bank account"],
]);
export const partyName = (id) => PARTIES.get(id) ?? id;
export const holderName = ({ role, member }) => (member == null ? ROLES[role] : partyName(member));
export const isSharing = (allocation) => allocation === "proportional" || allocation === "static";

export const DAY_STATES = {
  open: ["Open", ""],
  closed: ["No plan", ""],
  cleared: ["Planned", "info"],
  waiting: ["Waiting", "warn"],
  settled: ["Open to checks", "info"],
  final: ["Final", "good"],
};

export const MONTH_STATES = {
  running: ["Running", ""],
  waiting: ["Waiting", "warn"],
  proposed: ["Open to objections", "info"],
  objected: ["Objected to", "bad"],
  billed: ["Billed", "good"],
};

export const FAULT_STATES = { open: ["Ongoing", "bad"], ended: ["Ended", "info"], settled: ["Settled", "good"] };

export const FAULT_KINDS = {
  transformer: "Transformer fault",
  feeder: "Feeder fault",
  battery: "Battery fault",
  communication: "Communication fault",
};

export const STATEMENT_KINDS = {
  statement: "Statement",
  credit_note: "Credit note",
  further_invoice: "Further invoice",
};

export const PRICE_RULES = {
  "mid-market": "Halfway between grid and export price",
  "lowest-tariff": "The buyers' lowest grid price",
  distance: "By distance to the seller",
  "shadow-price": "What the kWh would cost the buyer alone",
  discount: "The buyer's grid price, less a discount",
  "supply-demand-ratio": "By local supply and demand",
  marginal: "What the kWh is worth to the community",
};

export const ALLOCATIONS = {
  scheduled: "By a plan made the day before",
  proportional: "In proportion to each member's use",
  static: "By fixed shares",
  zone: "By order of priority in a zone",
};

export const DIRECTIONS = { both: "Draws and feeds in", import: "Only draws power", export: "Only feeds in" };
