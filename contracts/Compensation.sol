// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Batches} from "./Batches.sol";
import {Duplicate, UnknownAccount} from "./Errors.sol";
import {ILedger} from "./ILedger.sol";
import {Batch, Header, Kind, Rates} from "./Types.sol";
import {ADMINISTRATOR_ROLE, DNO, DNO_ROLE, FIRST_MEMBER} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";
import {Rounding} from "./libraries/Rounding.sol";

/// @title Compensation
/// @notice What the DNO owes for a loss of supply (Spiliopoulos et al., eq. 25), divided by each member's disturbance.
/// The twin of `peerwatt.outages.compensation`.
abstract contract Compensation is Batches {
    using Entries for bytes;
    using Entries for uint256;
    using Rounding for int256;

    struct Outage {
        Rates rates;
        uint64 weightMicro;
        uint64 weightSoFarMicro;
    }

    int256 private constant MILLI_WH_PER_KWH = 1_000_000;

    Rates public rates = Rates({perMinuteMicro: 11_900, perKwhMicro: 17_500_000, perFaultMicro: 920_000});

    mapping(uint32 batch => Outage) private _outages;

    /// @inheritdoc ILedger
    function setRates(Rates calldata next) external onlyRole(ADMINISTRATOR_ROLE) {
        if (keccak256(abi.encode(next)) == keccak256(abi.encode(rates))) revert Duplicate();
        rates = next;
        emit RatesSet(next.perMinuteMicro, next.perKwhMicro, next.perFaultMicro);
    }

    /// @inheritdoc ILedger
    function openFault(bytes32 id, uint64 weightMicro, Header calldata header) external onlyRole(DNO_ROLE) {
        if (header.revision != 0) revert FaultsHaveNoRevisions();
        _outages[_open(Kind.Compensation, id, 0, header)] = Outage(rates, weightMicro, 0);
    }

    /// @inheritdoc ILedger
    function postDisturbance(uint32 number, uint32 index, bytes calldata entries) external onlyRole(DNO_ROLE) {
        bytes memory rows = entries;
        Batch storage batch = _batches[number];
        if (batch.kind != Kind.Compensation) revert WrongKind();
        uint256[] memory priced = new uint256[](_expect(batch, index));
        if (entries.length != priced.length * Entries.SIZE) revert WrongChunk();
        Outage memory outage = _outages[number];
        int256 sumMicro = 0;
        uint256 known = register.accountCount();
        for (uint256 i = 0; i < priced.length; ++i) {
            uint256 entry = rows.row(i);
            int64 amountMicro = SafeCast.toInt64(_price(outage, entry, known));
            priced[i] = ((entry >> 64) << 64) | uint64(amountMicro);
            sumMicro += amountMicro;
        }
        _outages[number].weightSoFarMicro = outage.weightSoFarMicro;
        bool last = batch.posted + priced.length == batch.header.count;
        if (last && outage.weightSoFarMicro != outage.weightMicro) revert WrongWeight();
        _append(number, index, abi.encodePacked(priced), sumMicro, 0, false);
    }

    function _price(Outage memory outage, uint256 entry, uint256 known) private pure returns (int256) {
        int256 whole = _signed(outage.weightMicro);
        int256 totalMicro = whole == 0 ? int256(0) : whole + _signed(outage.rates.perFaultMicro);
        if (entry.account() == DNO) return -totalMicro;
        if (entry.account() < FIRST_MEMBER || entry.account() >= known) revert UnknownAccount();
        int256 from = _signed(outage.weightSoFarMicro);
        int256 to = from + _signed(outage.rates.perMinuteMicro) * _signed(uint64(entry >> 128))
            + (_signed(outage.rates.perKwhMicro) * _signed(uint64(entry >> 64))).divNearest(MILLI_WH_PER_KWH);
        if (to > whole) revert WrongWeight();
        outage.weightSoFarMicro = uint64(uint256(to));
        return totalMicro.partNearest(from, to, whole);
    }

    function _signed(uint64 value) private pure returns (int256) {
        return int256(uint256(value));
    }
}
