// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Allocation, Evidence, Fault, Opening, PAGE_INTERVALS, Roots, Rules} from "./Types.sol";
import {isPlanned, keepsMargin} from "./Types.sol";
import {Clearing} from "./libraries/Clearing.sol";
import {Fingerprint} from "./libraries/Fingerprint.sol";
import {Merkle} from "./libraries/Merkle.sol";
import {Rounding} from "./libraries/Rounding.sol";

/// @title Auditor
/// @notice Recomputes a page of one party's bill. It holds no state.
/// @dev The terms and readings trees have a leaf per party and page, with a row for each interval:
/// - terms: the buying and the selling quote; then the planned grid and pool flows, the share or the rank, if the
///   allocation uses them;
/// - readings: drawn and fed in; then bought and sold, under the official allocation.
/// The detail root joins two more trees. The claims tree has three such blocks, and then a leaf per page:
/// - lines: bought, sold, paid and earned in each interval;
/// - carry: the party's bought, sold and amount, and the community's margin, up to and including this page. The last
///   is what was posted;
/// - blind: a random number. Those of a page sum to zero;
/// - pool: each interval's totals and cutoffs.
/// The running tree has, per party and page, the sum of blind + fingerprint of the summands, over the parties up to and
/// including this one. The last party's must be the fingerprint of the totals. So a false total always leaves a false
/// step on someone's page, while a step tells nothing to those who lack its blind.
contract Auditor {
    using Clearing for Clearing.Sums;
    using Fingerprint for uint256;
    using Merkle for Opening;

    /// @notice Lets a client find this transaction, as it finds all others of a ledger by their events.
    event Deployed();

    error BadProof();

    uint256 private constant WORD = 8;
    uint256 private constant WIDE_WORD = 32;
    uint256 private constant POOL_COLUMNS = 16;

    constructor() {
        emit Deployed();
    }

    /// @notice What is wrong with the page, if anything. Reverts unless every leaf is the committed one.
    /// @param entry The party's row in the proposal.
    /// @param marginMicro What the proposal gives the community's account.
    /// @param evidence An `Evidence`, ABI-encoded, which must be of `position` and `page`.
    function audit(
        Rules calldata rules,
        Roots calldata roots,
        uint256 entry,
        int256 marginMicro,
        uint32 position,
        uint32 page,
        bytes calldata evidence
    ) external pure returns (Fault) {
        Evidence memory shown = abi.decode(evidence, (Evidence));
        if (shown.position != position || shown.page != page) revert BadProof();
        uint256 pages = Math.ceilDiv(rules.intervals, PAGE_INTERVALS);
        if (shown.position >= rules.parties || shown.page >= pages) revert BadProof();
        if (!_isCommitted(roots, shown, rules.parties, pages)) revert BadProof();
        uint256 rows = Math.min(PAGE_INTERVALS, rules.intervals - shown.page * PAGE_INTERVALS);
        if (!_isWellFormed(rules.allocation, shown, rows)) return Fault.Malformed;

        Fault fault = _checkLines(rules, shown, rows, Fingerprint.point(rules, roots, shown.claimsRoot));
        if (fault == Fault.None) fault = _checkCarry(shown, rows, keepsMargin(rules));
        if (fault != Fault.None || shown.page < pages - 1) return fault;
        return _isPosted(shown.carryAfter.data, entry, marginMicro) ? Fault.None : Fault.Totals;
    }

    function _isCommitted(Roots calldata roots, Evidence memory shown, uint256 parties, uint256 pages)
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

    function _isWellFormed(Allocation allocation, Evidence memory shown, uint256 rows) private pure returns (bool) {
        uint256 column = rows * WORD;
        return shown.terms.data.length == _termsColumns(allocation) * column
            && shown.readings.data.length == _readingsColumns(allocation) * column
            && shown.lines.data.length == 4 * column && shown.pool.data.length == POOL_COLUMNS * column
            && (shown.page == 0 || shown.carryBefore.data.length == 4 * WORD)
            && shown.carryAfter.data.length == 4 * WORD && shown.blind.data.length == WIDE_WORD
            && (shown.position == 0 || shown.runningBefore.data.length == WIDE_WORD)
            && shown.runningAfter.data.length == WIDE_WORD;
    }

    function _checkLines(Rules memory rules, Evidence memory shown, uint256 rows, uint256 point)
        private
        pure
        returns (Fault)
    {
        Rounding.Seat memory seat = Rounding.Seat(int256(uint256(shown.position)), int256(uint256(rules.parties)));
        bool last = shown.position == rules.parties - 1;
        (uint256 own, uint256 whole) = (0, 0);
        for (uint256 row = 0; row < rows; ++row) {
            Clearing.Interval memory it = _interval(rules.allocation, shown, row);
            Fault fault = Clearing.check(rules, seat, it);
            if (fault != Fault.None) return fault;
            own = own.extend(it.own.listed(), point);
            if (last) whole = whole.extend(it.total.listed(), point);
        }
        uint256 running = own.plus(_wide(shown.blind));
        if (shown.position > 0) running = running.plus(_wide(shown.runningBefore));
        return running == _wide(shown.runningAfter) && (!last || running == whole) ? Fault.None : Fault.IntervalTotals;
    }

    function _checkCarry(Evidence memory shown, uint256 rows, bool margin) private pure returns (Fault) {
        (bytes memory lines, bytes memory pool) = (shown.lines.data, shown.pool.data);
        int256[4] memory added = [int256(0), 0, 0, 0];
        unchecked {
            for (uint256 row = 0; row < rows; ++row) {
                added[0] += _number(lines, 4 * row);
                added[1] += _number(lines, 4 * row + 1);
                added[2] += _number(lines, 4 * row + 3) - _number(lines, 4 * row + 2);
                // All that is paid, less all that is asked.
                if (margin) added[3] += _number(pool, POOL_COLUMNS * row + 4) - _number(pool, POOL_COLUMNS * row + 5);
            }
        }
        for (uint256 column = 0; column < 4; ++column) {
            int256 carry = added[column] + (shown.page > 0 ? _number(shown.carryBefore.data, column) : int256(0));
            if (carry != _number(shown.carryAfter.data, column)) return Fault.Totals;
        }
        return Fault.None;
    }

    /// @dev The community has no page of its own, so every party's last page vouches for its margin.
    function _isPosted(bytes memory carry, uint256 entry, int256 marginMicro) private pure returns (bool) {
        for (uint256 column = 0; column < 3; ++column) {
            if (_number(carry, column) != int64(uint64(entry >> (64 * (2 - column))))) return false;
        }
        return _number(carry, 3) == marginMicro;
    }

    function _interval(Allocation allocation, Evidence memory shown, uint256 row)
        private
        pure
        returns (Clearing.Interval memory it)
    {
        unchecked {
            bytes memory data = shown.terms.data;
            uint256 cell = _termsColumns(allocation) * row;
            (it.terms.buyQuoteMicro, it.terms.sellQuoteMicro) = (_number(data, cell), _number(data, cell + 1));
            if (isPlanned(allocation)) {
                (it.terms.gridWh, it.terms.poolWh) = (_number(data, cell + 2), _number(data, cell + 3));
            }
            if (allocation == Allocation.Static) it.terms.sharePpm = _number(data, cell + 2);
            if (allocation == Allocation.Priority) it.terms.rank = _number(data, cell + 2);

            (data, cell) = (shown.readings.data, _readingsColumns(allocation) * row);
            (it.reading.drawnWh, it.reading.fedWh) = (_number(data, cell), _number(data, cell + 1));
            if (allocation == Allocation.Official) {
                it.reading.officialBoughtWh = _number(data, cell + 2);
                it.reading.officialSoldWh = _number(data, cell + 3);
            }

            (data, cell) = (shown.lines.data, 4 * row);
            (it.line.boughtWh, it.line.soldWh) = (_number(data, cell), _number(data, cell + 1));
            (it.line.paidMicro, it.line.earnedMicro) = (_number(data, cell + 2), _number(data, cell + 3));
            _readPool(it, shown.pool.data, POOL_COLUMNS * row);
        }
    }

    function _readPool(Clearing.Interval memory it, bytes memory data, uint256 cell) private pure {
        (Clearing.Sums memory total, Clearing.Cutoffs memory cutoffs) = (it.total, it.cutoffs);
        unchecked {
            (total.offerWh, total.wantWh) = (_number(data, cell), _number(data, cell + 1));
            (total.buyValue, total.sellValue) = (_number(data, cell + 2), _number(data, cell + 3));
            (total.paidMicro, total.askedMicro) = (_number(data, cell + 4), _number(data, cell + 5));
            (cutoffs.bought, cutoffs.sold) = (_number(data, cell + 6), _number(data, cell + 7));
            cutoffs.surplus = _number(data, cell + 8);
            (total.aheadWh, total.marginalWh) = (_number(data, cell + 9), _number(data, cell + 10));
            cutoffs.marginalRank = _number(data, cell + 11);
            (total.secondOfferWh, total.secondWantWh) = (_number(data, cell + 12), _number(data, cell + 13));
            (cutoffs.secondBought, cutoffs.secondSold) = (_number(data, cell + 14), _number(data, cell + 15));
        }
    }

    function _termsColumns(Allocation allocation) private pure returns (uint256) {
        if (isPlanned(allocation)) return 4;
        return allocation == Allocation.Static || allocation == Allocation.Priority ? 3 : 2;
    }

    function _readingsColumns(Allocation allocation) private pure returns (uint256) {
        return allocation == Allocation.Official ? 4 : 2;
    }

    function _wide(Opening memory leaf) private pure returns (uint256) {
        return uint256(bytes32(leaf.data));
    }

    /// @dev `_isWellFormed` has checked the bounds. This runs about 30 times an interval, so it skips the check.
    // slither-disable-next-line assembly
    function _number(bytes memory data, uint256 index) private pure returns (int256 value) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            value := sar(192, mload(add(add(data, WIDE_WORD), mul(index, WORD))))
        }
    }
}
