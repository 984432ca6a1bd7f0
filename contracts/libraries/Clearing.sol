// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Allocation, Fault, Formula, Rules} from "../Types.sol";
import {Rounding} from "./Rounding.sol";

/// @title Clearing
/// @notice One party's line in one interval: the twin of `peerwatt.settlement.clearing`.
/// @dev Every input fits 64 bits, so unchecked arithmetic is exact, and no input can make a check revert.
library Clearing {
    using Rounding for int256;

    struct Terms {
        int256 gridWh;
        int256 poolWh;
        int256 buyQuoteMicro;
        int256 sellQuoteMicro;
        int256 sharePpm;
    }

    struct Line {
        int256 boughtWh;
        int256 soldWh;
        int256 paidMicro;
        int256 earnedMicro;
    }

    /// @dev The two values are quote × Wh, and zero unless the formula is mid-market.
    struct Sums {
        int256 offerWh;
        int256 wantWh;
        int256 buyValue;
        int256 sellValue;
        int256 paidMicro;
        int256 askedMicro;
    }

    /// @dev Who gets the odd unit when each of these is split: see `Rounding.partByRemainder`.
    struct Cutoffs {
        int256 bought;
        int256 sold;
        int256 surplus;
    }

    struct Interval {
        Terms terms;
        int256 meteredWh;
        Line line;
        Sums total;
        Cutoffs cutoffs;
        // The party's part of `total`, which `check` fills in.
        Sums own;
    }

    int256 private constant PPM = 1_000_000;
    int256 private constant WH_PER_KWH = 1_000;
    // One Wh in millionths of a kWh.
    int256 private constant PPM_PER_WH = 1_000;

    /// @notice The first thing wrong with a line, if the interval's totals are right.
    function check(Rules memory rules, Rounding.Seat memory seat, Interval memory it) internal pure returns (Fault) {
        (int256 arrivingWh, int256 deliveredWh, int256 sentWh) = _match(rules, it.total);
        (int256 offerWh, int256 wantWh) = _offerAndWant(rules.allocation, it, arrivingWh);
        if (offerWh > it.total.offerWh || wantWh < 0 || wantWh > it.total.wantWh) return Fault.IntervalTotals;
        (it.own.offerWh, it.own.wantWh) = (offerWh, wantWh);
        if (
            it.line.boughtWh != deliveredWh.partByRemainder(wantWh, it.total.wantWh, seat, it.cutoffs.bought)
                || it.line.soldWh != sentWh.partByRemainder(offerWh, it.total.offerWh, seat, it.cutoffs.sold)
        ) return Fault.Quantity;

        _price(rules, it, deliveredWh, sentWh);
        unchecked {
            int256 surplusMicro = it.total.paidMicro - it.total.askedMicro;
            int256 earnedMicro =
                it.own.askedMicro + surplusMicro.partByRemainder(it.line.soldWh, sentWh, seat, it.cutoffs.surplus);
            return it.line.paidMicro == it.own.paidMicro && it.line.earnedMicro == earnedMicro
                ? Fault.None
                : Fault.Amount;
        }
    }

    /// @notice What a checked line adds to its interval.
    function summands(Interval memory it) internal pure returns (int256[9] memory) {
        return _listed(it.own, it.line.boughtWh, it.line.soldWh, it.line.earnedMicro);
    }

    /// @notice What all parties' summands must come to. The last three leave only one way to round each split.
    function sums(Rules memory rules, Interval memory it) internal pure returns (int256[9] memory) {
        (, int256 deliveredWh, int256 sentWh) = _match(rules, it.total);
        return _listed(it.total, deliveredWh, sentWh, it.total.paidMicro);
    }

    function _listed(Sums memory of_, int256 boughtWh, int256 soldWh, int256 earnedMicro)
        private
        pure
        returns (int256[9] memory)
    {
        return [
            of_.offerWh,
            of_.wantWh,
            of_.buyValue,
            of_.sellValue,
            of_.paidMicro,
            of_.askedMicro,
            boughtWh,
            soldWh,
            earnedMicro
        ];
    }

    function _offerAndWant(Allocation allocation, Interval memory it, int256 arrivingWh)
        private
        pure
        returns (int256 offerWh, int256 wantWh)
    {
        unchecked {
            Terms memory terms = it.terms;
            if (allocation == Allocation.Scheduled) {
                offerWh = _positive(SignedMath.min(-terms.poolWh, _positive(terms.gridWh) - it.meteredWh));
                wantWh = _positive(SignedMath.min(terms.poolWh, it.meteredWh + _positive(-terms.gridWh)));
            } else {
                (offerWh, wantWh) = (_positive(-it.meteredWh), _positive(it.meteredWh));
                if (allocation == Allocation.Static) {
                    wantWh = SignedMath.min(wantWh, (terms.sharePpm * arrivingWh).divNearest(PPM));
                }
            }
        }
    }

    /// @dev delivered = min((1 − loss) × Σ offers, Σ wants)
    function _match(Rules memory rules, Sums memory total)
        private
        pure
        returns (int256 arrivingWh, int256 deliveredWh, int256 sentWh)
    {
        unchecked {
            arrivingWh = (total.offerWh * _keptPpm(rules)).divNearest(PPM);
            deliveredWh = SignedMath.min(arrivingWh, total.wantWh);
            if (deliveredWh == 0) return (arrivingWh, 0, 0);
            sentWh = arrivingWh <= total.wantWh
                ? total.offerWh
                : SignedMath.min(total.offerWh, (total.wantWh * PPM).divNearest(_keptPpm(rules)));
        }
    }

    function _price(Rules memory rules, Interval memory it, int256 deliveredWh, int256 sentWh) private pure {
        unchecked {
            Line memory line = it.line;
            (int256 buyMicro, int256 sellMicro) = (it.terms.buyQuoteMicro, it.terms.sellQuoteMicro);
            if (rules.formula == Formula.MidMarket) {
                (it.own.buyValue, it.own.sellValue) = (buyMicro * line.boughtWh, sellMicro * line.soldWh);
                buyMicro =
                    (it.total.buyValue.divNearest(deliveredWh) + it.total.sellValue.divNearest(sentWh)).divNearest(2);
                sellMicro = buyMicro;
            }
            it.own.paidMicro = (line.boughtWh * PPM_PER_WH * buyMicro).divNearest(_keptPpm(rules));
            it.own.askedMicro = (line.soldWh * sellMicro).divNearest(WH_PER_KWH);
        }
    }

    function _keptPpm(Rules memory rules) private pure returns (int256) {
        unchecked {
            return PPM - int256(uint256(rules.lossPpm));
        }
    }

    function _positive(int256 value) private pure returns (int256) {
        return value > 0 ? value : int256(0);
    }
}
