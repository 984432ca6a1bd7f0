// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice How a period's energy is shared out.
enum Allocation {
    Scheduled,
    Proportional,
    Static,
    Official,
    Priority,
    PlannedFirst
}

/// @notice How committed quotes become prices.
enum Formula {
    Quoted,
    MidMarket,
    Fixed
}

/// @notice Why a proposal was voided.
enum Fault {
    None,
    Malformed,
    IntervalTotals,
    Quantity,
    Amount,
    Totals,
    Superseded,
    Withdrawn
}

/// @notice What a batch is for. `Carry` brings over the balances of the contract that this one succeeds.
enum Kind {
    Period,
    Transfer,
    Compensation,
    Carry
}

enum State {
    None,
    Posting,
    Pending,
    Applying,
    Final,
    Voided
}

/// @notice What is fixed when a ledger is deployed.
struct Settings {
    // The challenge window, in seconds.
    uint32 window;
    // False on a ledger that replays the past, where no step has to wait for its time.
    bool timed;
    string currency;
}

/// @notice The first holder of each role.
struct Holders {
    address administrator;
    address operator;
    address meterAuthority;
    address dno;
}

/// @notice The version-1 ledger that this one succeeds. All is zero for a new community.
struct Origin {
    address predecessor;
    // Periods that start earlier belong to the predecessor.
    uint40 opensAt;
    // The shared battery's account there, or zero. Version 1 does not tell.
    uint32 sharedAccount;
}

/// @notice The accounts from `first` up to but not including `end`, which were opened together.
struct Cohort {
    // The hash of their tags, which are in the `Joined` event of `joinedBlock`. Zero for the predecessor's accounts.
    bytes32 tagsHash;
    uint32 first;
    uint32 end;
    uint40 since;
    uint48 joinedBlock;
    // A shared battery is no household, so any party to a period may demand its lines.
    bool shared;
}

/// @notice The public part of a period's terms.
struct Rules {
    uint32 intervals;
    uint32 parties;
    uint32 lossPpm;
    Allocation allocation;
    Formula formula;
    // Whether a party's import and export cancel within an interval.
    bool netting;
}

struct Period {
    bytes32 termsRoot;
    // The hash of the parties' accounts, in the order of the trees' leaves.
    bytes32 roster;
    Rules rules;
    uint40 end;
    // The period before this one in time.
    uint40 previous;
    uint40 committedAt;
    uint32 attestations;
}

/// @notice What a proposer says of a batch before posting it.
struct Header {
    // Only lets a retry be told from other content.
    bytes32 digest;
    uint32 revision;
    // Both are in entries.
    uint32 count;
    uint32 chunkSize;
}

struct Batch {
    bytes32 subject;
    bytes32 root;
    Header header;
    Kind kind;
    State state;
    Fault fault;
    uint32 objections;
    // How many of the objections, in the order made, the administrator has overruled.
    uint32 overruled;
    // The final batch of an earlier revision, which this one undoes.
    uint32 replaces;
    uint32 posted;
    uint32 applied;
    uint32 openDemands;
    uint40 deadline;
    uint48 firstBlock;
    uint48 lastBlock;
    // Of the entries. The community's account takes the opposite, which is its margin.
    int128 sumMicro;
}

/// @notice What the DNO pays for a fault, in millionths.
struct Rates {
    uint64 perMinuteMicro;
    uint64 perKwhMicro;
    uint64 perFaultMicro;
}

/// @notice One leaf of a Merkle tree, shown. `data` holds big-endian 64-bit integers, row after row.
struct Opening {
    bytes32 salt;
    bytes data;
    bytes32[] path;
}

/// @notice All it takes to recompute one page (up to 100 intervals) of one party's bill.
/// @dev `runningBefore` is ignored for the first party and `carryBefore` on the first page: both are zero there.
struct Evidence {
    uint32 position;
    uint32 page;
    // The two halves of the detail root.
    bytes32 claimsRoot;
    bytes32 runningRoot;
    Opening terms;
    Opening readings;
    Opening lines;
    Opening pool;
    Opening carryBefore;
    Opening carryAfter;
    // Each of these is one 256-bit number.
    Opening blind;
    Opening runningBefore;
    Opening runningAfter;
}

/// @notice What the operator and the meter authority have put their names to.
struct Roots {
    bytes32 terms;
    bytes32 readings;
    bytes32 detail;
}

uint256 constant PAGE_INTERVALS = 100;

bytes32 constant ADMINISTRATOR_ROLE = 0;
bytes32 constant OPERATOR_ROLE = keccak256("operator");
bytes32 constant METER_AUTHORITY_ROLE = keccak256("meter_authority");
bytes32 constant DNO_ROLE = keccak256("dno");

uint32 constant BANK = 0;
uint32 constant DNO = 1;
// Account 2 collects tax.
uint32 constant FIRST_MEMBER = 3;
uint32 constant COMMUNITY = type(uint32).max;

/// @notice Whether a period's terms hold a plan, which must then be committed before delivery.
function isPlanned(Allocation allocation) pure returns (bool) {
    return allocation == Allocation.Scheduled || allocation == Allocation.PlannedFirst;
}

/// @notice Whether the community's account takes what buyers pay beyond the sellers' prices.
function keepsMargin(Rules memory rules) pure returns (bool) {
    return rules.formula == Formula.Fixed || rules.allocation == Allocation.Official;
}
