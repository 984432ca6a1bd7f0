// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Evidence, Fault, Opening, PAGE_INTERVALS, Roots, Rules} from "./Types.sol";
import {Clearing} from "./libraries/Clearing.sol";
import {Merkle} from "./libraries/Merkle.sol";

/// @title Auditor
/// @notice Recomputes a page of one party's bill. It holds no state.
/// @dev The terms and readings trees have a leaf per party and page. The detail tree has three such blocks:
/// - lines: bought, sold, paid and earned in each interval;
/// - running: each interval's sums over the parties up to and including this one;
/// - carry: the party's bought, sold and amount up to and including this page.
/// The last party's running sums are the interval totals, and the last page's carry is the posted entry. So a false
/// total always leaves a false step in someone's page, and there is no place for a term that belongs to no one.
contract Auditor {
    using Merkle for Opening;

    error BadProof();

    uint256 private constant WORD = 8;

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

        (Fault fault, int256[3] memory carry) = _checkLines(rules, shown, rows);
        if (fault != Fault.None) return fault;
        for (uint256 column = 0; column < 3; ++column) {
            if (carry[column] != _number(shown.carryAfter.data, column)) return Fault.Totals;
            int256 posted = int64(uint64(entry >> (64 * (2 - column))));
            if (shown.page == pages - 1 && carry[column] != posted) return Fault.Totals;
        }
        return Fault.None;
    }

    function _isCommitted(Roots calldata roots, Evidence calldata shown, uint256 parties, uint256 pages)
        private
        pure
        returns (bool)
    {
        uint256 leaves = parties * pages;
        uint256 own = shown.position * pages + shown.page;
        return shown.terms.opens(roots.terms, own, leaves) && shown.readings.opens(roots.readings, own, leaves)
            && shown.lines.opens(roots.detail, own, 3 * leaves)
            && (shown.position == 0 || shown.runningBefore.opens(roots.detail, leaves + own - pages, 3 * leaves))
            && shown.runningAfter.opens(roots.detail, leaves + own, 3 * leaves)
            && shown.runningTotal.opens(roots.detail, 2 * leaves - pages + shown.page, 3 * leaves)
            && (shown.page == 0 || shown.carryBefore.opens(roots.detail, 2 * leaves + own - 1, 3 * leaves))
            && shown.carryAfter.opens(roots.detail, 2 * leaves + own, 3 * leaves);
    }

    function _isWellFormed(Evidence calldata shown, uint256 rows) private pure returns (bool) {
        uint256 column = rows * WORD;
        return shown.terms.data.length == 5 * column && shown.readings.data.length == column
            && shown.lines.data.length == 4 * column
            && (shown.position == 0 || shown.runningBefore.data.length == 6 * column)
            && shown.runningAfter.data.length == 6 * column && shown.runningTotal.data.length == 6 * column
            && (shown.page == 0 || shown.carryBefore.data.length == 3 * WORD)
            && shown.carryAfter.data.length == 3 * WORD;
    }

    function _checkLines(Rules memory rules, Evidence calldata shown, uint256 rows)
        private
        pure
        returns (Fault fault, int256[3] memory carry)
    {
        if (shown.page > 0) {
            for (uint256 column = 0; column < 3; ++column) {
                carry[column] = _number(shown.carryBefore.data, column);
            }
        }
        for (uint256 row = 0; row < rows && fault == Fault.None; ++row) {
            Clearing.Interval memory it = _interval(shown, row);
            fault = Clearing.check(rules, it);
            carry[0] += it.line.boughtWh;
            carry[1] += it.line.soldWh;
            carry[2] += it.line.earnedMicro - it.line.paidMicro;
        }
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
            if (shown.position > 0) _read(it.from, shown.runningBefore.data, 6 * row);
            _read(it.to, shown.runningAfter.data, 6 * row);
            _read(it.total, shown.runningTotal.data, 6 * row);
        }
    }

    function _read(Clearing.Running memory sums, bytes calldata data, uint256 first) private pure {
        unchecked {
            sums.offerWh = _number(data, first);
            sums.wantWh = _number(data, first + 1);
            sums.buyValue = _number(data, first + 2);
            sums.sellValue = _number(data, first + 3);
            sums.paidMicro = _number(data, first + 4);
            sums.askedMicro = _number(data, first + 5);
        }
    }

    /// @dev `_isWellFormed` has checked the bounds. This runs 28 times an interval, so it skips the check.
    // slither-disable-next-line assembly
    function _number(bytes calldata data, uint256 index) private pure returns (int256 value) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            value := sar(192, calldataload(add(data.offset, mul(index, WORD))))
        }
    }
}
