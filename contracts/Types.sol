// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice How a period's energy is shared out.
enum Allocation {
    Scheduled,
    Proportional,
    Static
}

/// @notice How committed quotes become prices.
enum Formula {
    Quoted,
    MidMarket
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

/// @notice The public part of a period's terms.
struct Rules {
    uint32 intervals;
    uint32 parties;
    uint32 lossPpm;
    Allocation allocation;
    Formula formula;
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

/// @notice This very request has taken effect before. Clients treat it as success.
error Duplicate();
/// @notice The same id was used before with other content.
error Conflict();
error Invalid();
