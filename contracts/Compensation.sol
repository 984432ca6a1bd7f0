// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Batches} from "./Batches.sol";
import {Duplicate, Invalid} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";
import {Rounding} from "./libraries/Rounding.sol";

/// @title Compensation
/// @notice What the DNO owes for a loss of supply (Spiliopoulos et al., eq. 25), divided by each member's disturbance.
/// The twin of `peerwatt.resilience.compensation`.
abstract contract Compensation is Batches {
    using Entries for bytes;
    using Entries for uint256;
    using Rounding for int256;

    struct Rates {
        uint64 perMinuteMicro;
        uint64 perKwhMicro;
        uint64 perFaultMicro;
    }

    struct Outage {
        Rates rates;
        uint64 weightMicro;
        uint64 weightSoFarMicro;
    }

    int256 private constant MILLI_WH_PER_KWH = 1_000_000;

    Rates public rates = Rates({perMinuteMicro: 11_900, perKwhMicro: 17_500_000, perFaultMicro: 920_000});

    mapping(uint32 batch => Outage) private _outages;

    event RatesSet(uint64 perMinuteMicro, uint64 perKwhMicro, uint64 perFaultMicro);

    error WrongWeight();

    /// @notice Holds for faults reported from now on.
    function setRates(Rates calldata next) external onlyRole(DEFAULT_ADMIN_ROLE) {
        if (keccak256(abi.encode(next)) == keccak256(abi.encode(rates))) revert Duplicate();
        rates = next;
        emit RatesSet(next.perMinuteMicro, next.perKwhMicro, next.perFaultMicro);
    }

    /// @notice Opens a fault's batch. There are no revisions: a fault is paid once.
    /// @param weightMicro The sum of eq. 25's two variable terms over the members. The first chunk cannot be divided
    /// without it, and the last chunk checks it.
    function openFault(bytes32 id, uint64 weightMicro, Header calldata header) external onlyRole(DNO_ROLE) {
        if (header.revision != 0) revert Invalid();
        _outages[_open(Kind.Compensation, id, 0, header)] = Outage(rates, weightMicro, 0);
    }

    /// @notice Attests minutes and lost milli-Wh, and fills in the amounts. The DNO's own row takes the debit.
    /// @dev The payer is the one who attests, so the batch can be finalised at once.
    function postDisturbance(uint32 number, uint32 index, bytes calldata entries) external onlyRole(DNO_ROLE) {
        Batch storage batch = _batches[number];
        if (batch.kind != Kind.Compensation) revert Invalid();
        uint256[] memory priced = new uint256[](_expect(batch, index, entries));
        Outage memory outage = _outages[number];
        int256 sumMicro = 0;
        for (uint256 i = 0; i < priced.length; ++i) {
            uint256 entry = entries.row(i);
            int64 amountMicro = SafeCast.toInt64(_price(outage, entry));
            priced[i] = ((entry >> 64) << 64) | uint64(amountMicro);
            sumMicro += amountMicro;
        }
        _outages[number].weightSoFarMicro = outage.weightSoFarMicro;
        bool last = batch.posted + priced.length == batch.header.count;
        if (last && outage.weightSoFarMicro != outage.weightMicro) revert WrongWeight();
        _append(number, index, abi.encodePacked(priced), sumMicro, 0);
    }

    function _price(Outage memory outage, uint256 entry) private view returns (int256) {
        int256 whole = _signed(outage.weightMicro);
        int256 totalMicro = whole == 0 ? int256(0) : whole + _signed(outage.rates.perFaultMicro);
        if (entry.account() == DNO) return -totalMicro;
        if (entry.account() < FIRST_MEMBER || entry.account() >= accountCount) revert UnknownAccount();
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
