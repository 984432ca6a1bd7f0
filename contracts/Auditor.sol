// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Evidence, Fault, PAGE_INTERVALS, Opening, Roots, Rules} from "./Types.sol";
import {Clearing} from "./libraries/Clearing.sol";
import {Fingerprint} from "./libraries/Fingerprint.sol";
import {Merkle} from "./libraries/Merkle.sol";
import {Rounding} from "./libraries/Rounding.sol";

/// @title Auditor
/// @notice Recomputes a page of one party's bill. It holds no state.
/// @dev The terms and readings trees have a leaf per party and page. The detail root joins two more trees.
/// The claims tree has three such blocks, and then a leaf per page:
/// - lines: bought, sold, paid and earned in each interval;
/// - carry: the party's bought, sold and amount up to and including this page. The last is the posted entry;
/// - blind: a random number. Those of a page sum to zero;
/// - pool: each interval's totals and cutoffs.
/// The running tree has, per party and page, the sum of blind + fingerprint of the summands, over the parties up to and
/// including this one. The last party's must be the fingerprint of the totals. So a false total always leaves a false
/// step on someone's page, while a step tells nothing to those who lack its blind.
contract Auditor {
    using Clearing for Clearing.Interval;
    using Fingerprint for uint256;
    using Merkle for Opening;

    error BadProof();

    uint256 private constant WORD = 8;
    uint256 private constant WIDE_WORD = 32;

    /// @notice What is wrong with the page, if anything. Reverts unless every leaf is the committed one.
    /// @param entry The party's row in the proposal.
    function audit(Rules calldata rules, Roots calldata roots, uint256 entry, Evidence calldata shown)
        external
        pure
        returns (Fault)
    {
        uint256 pages = Math.ceilDiv(rules.intervals, PAGE_INTERVALS);
        if (shown.position >= rules.parties || shown.page >= pages) revert BadProof();
        if (!_isCommitted(roots, shown, rules.parties, pages)) revert BadProof();
        uint256 rows = Math.min(PAGE_INTERVALS, rules.intervals - shown.page * PAGE_INTERVALS);
        if (!_isWellFormed(shown, rows)) return Fault.Malformed;

        Fault fault = _checkLines(rules, shown, rows, Fingerprint.point(rules, roots, shown.claimsRoot));
        return fault != Fault.None ? fault : _checkCarry(shown, rows, entry, shown.page == pages - 1);
    }

    function _isCommitted(Roots calldata roots, Evidence calldata shown, uint256 parties, uint256 pages)
        private
        pure
        returns (bool)
    {
        uint256 leaves = parties * pages;
        uint256 claims = 3 * leaves + pages;
        uint256 own = shown.position * pages + shown.page;
        return Merkle.parent(shown.claimsRoot, shown.runningRoot) == roots.detail
            && shown.terms.opens(roots.terms, own, leaves) && shown.readings.opens(roots.readings, own, leaves)
            && shown.lines.opens(shown.claimsRoot, own, claims)
            && (shown.page == 0 || shown.carryBefore.opens(shown.claimsRoot, leaves + own - 1, claims))
            && shown.carryAfter.opens(shown.claimsRoot, leaves + own, claims)
            && shown.blind.opens(shown.claimsRoot, 2 * leaves + own, claims)
            && shown.pool.opens(shown.claimsRoot, 3 * leaves + shown.page, claims)
            && (shown.position == 0 || shown.runningBefore.opens(shown.runningRoot, own - pages, leaves))
            && shown.runningAfter.opens(shown.runningRoot, own, leaves);
    }

    function _isWellFormed(Evidence calldata shown, uint256 rows) private pure returns (bool) {
        uint256 column = rows * WORD;
        return shown.terms.data.length == 5 * column && shown.readings.data.length == column
            && shown.lines.data.length == 4 * column && shown.pool.data.length == 9 * column
            && (shown.page == 0 || shown.carryBefore.data.length == 3 * WORD)
            && shown.carryAfter.data.length == 3 * WORD && shown.blind.data.length == WIDE_WORD
            && (shown.position == 0 || shown.runningBefore.data.length == WIDE_WORD)
            && shown.runningAfter.data.length == WIDE_WORD;
    }

    function _checkLines(Rules memory rules, Evidence calldata shown, uint256 rows, uint256 point)
        private
        pure
        returns (Fault)
    {
        Rounding.Seat memory seat = Rounding.Seat(int256(uint256(shown.position)), int256(uint256(rules.parties)));
        bool last = shown.position == rules.parties - 1;
        (uint256 own, uint256 whole) = (0, 0);
        for (uint256 row = 0; row < rows; ++row) {
            Clearing.Interval memory it = _interval(shown, row);
            Fault fault = Clearing.check(rules, seat, it);
            if (fault != Fault.None) return fault;
            own = own.extend(it.summands(), point);
            if (last) whole = whole.extend(Clearing.sums(rules, it), point);
        }
        uint256 running = own.plus(_wide(shown.blind));
        if (shown.position > 0) running = running.plus(_wide(shown.runningBefore));
        return running == _wide(shown.runningAfter) && (!last || running == whole) ? Fault.None : Fault.IntervalTotals;
    }

    function _checkCarry(Evidence calldata shown, uint256 rows, uint256 entry, bool lastPage)
        private
        pure
        returns (Fault)
    {
        bytes calldata lines = shown.lines.data;
        int256[3] memory added = [int256(0), 0, 0];
        unchecked {
            for (uint256 first = 0; first < 4 * rows; first += 4) {
                added[0] += _number(lines, first);
                added[1] += _number(lines, first + 1);
                added[2] += _number(lines, first + 3) - _number(lines, first + 2);
            }
        }
        for (uint256 column = 0; column < 3; ++column) {
            int256 carry = added[column] + (shown.page > 0 ? _number(shown.carryBefore.data, column) : int256(0));
            if (carry != _number(shown.carryAfter.data, column)) return Fault.Totals;
            if (lastPage && carry != int64(uint64(entry >> (64 * (2 - column))))) return Fault.Totals;
        }
        return Fault.None;
    }

    function _interval(Evidence calldata shown, uint256 row) private pure returns (Clearing.Interval memory it) {
        unchecked {
            bytes calldata data = shown.terms.data;
            it.terms.gridWh = _number(data, 5 * row);
            it.terms.poolWh = _number(data, 5 * row + 1);
            it.terms.buyQuoteMicro = _number(data, 5 * row + 2);
            it.terms.sellQuoteMicro = _number(data, 5 * row + 3);
            it.terms.sharePpm = _number(data, 5 * row + 4);
            it.meteredWh = _number(shown.readings.data, row);
            data = shown.lines.data;
            it.line.boughtWh = _number(data, 4 * row);
            it.line.soldWh = _number(data, 4 * row + 1);
            it.line.paidMicro = _number(data, 4 * row + 2);
            it.line.earnedMicro = _number(data, 4 * row + 3);
            data = shown.pool.data;
            it.total.offerWh = _number(data, 9 * row);
            it.total.wantWh = _number(data, 9 * row + 1);
            it.total.buyValue = _number(data, 9 * row + 2);
            it.total.sellValue = _number(data, 9 * row + 3);
            it.total.paidMicro = _number(data, 9 * row + 4);
            it.total.askedMicro = _number(data, 9 * row + 5);
            it.cutoffs.bought = _number(data, 9 * row + 6);
            it.cutoffs.sold = _number(data, 9 * row + 7);
            it.cutoffs.surplus = _number(data, 9 * row + 8);
        }
    }

    function _wide(Opening calldata leaf) private pure returns (uint256) {
        return uint256(bytes32(leaf.data));
    }

    /// @dev `_isWellFormed` has checked the bounds. This runs 23 times an interval, so it skips the check.
    // slither-disable-next-line assembly
    function _number(bytes calldata data, uint256 index) private pure returns (int256 value) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            value := sar(192, calldataload(add(data.offset, mul(index, WORD))))
        }
    }
}
