// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Allocation, Fault, Formula, Rules, isPlanned, keepsMargin} from "../Types.sol";
import {Rounding} from "./Rounding.sol";

/// @title Clearing
/// @notice One party's line in one interval: the twin of `peerwatt.settlement.clearing`.
/// @dev Every input fits 64 bits, so unchecked arithmetic is exact, and no input can make a check revert.
library Clearing {
    using Rounding for int256;

    /// @dev What the allocation has no use for is zero.
    struct Terms {
        int256 buyQuoteMicro;
        int256 sellQuoteMicro;
        int256 gridWh;
        int256 poolWh;
        int256 sharePpm;
        int256 rank;
    }

    struct Reading {
        int256 drawnWh;
        int256 fedWh;
        int256 officialBoughtWh;
        int256 officialSoldWh;
    }

    struct Line {
        int256 boughtWh;
        int256 soldWh;
        int256 paidMicro;
        int256 earnedMicro;
    }

    /// @dev One party's numbers, or their sum over the parties. What the rules have no use for is zero.
    struct Sums {
        int256 offerWh;
        int256 wantWh;
        // Under mid-market: quote × Wh.
        int256 buyValue;
        int256 sellValue;
        int256 paidMicro;
        // The sale at its own price.
        int256 askedMicro;
        int256 boughtWh;
        int256 soldWh;
        int256 earnedMicro;
        // Under priority: the want of a rank ahead of the marginal one, and of that rank.
        int256 aheadWh;
        int256 marginalWh;
        // Under planned-first: the round that shares what the plan leaves.
        int256 secondOfferWh;
        int256 secondWantWh;
        int256 secondBoughtWh;
        int256 secondSoldWh;
    }

    /// @dev Who gets the odd unit when each of these is split: see `Rounding.partByRemainder`.
    struct Cutoffs {
        int256 bought;
        int256 sold;
        int256 surplus;
        int256 secondBought;
        int256 secondSold;
        // The rank at which the energy runs out.
        int256 marginalRank;
    }

    struct Interval {
        Terms terms;
        Reading reading;
        Line line;
        // The operator states some of these. `check` works out the volumes traded and the sum earned.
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
        Reading memory reading = it.reading;
        if ((reading.drawnWh | reading.fedWh | reading.officialBoughtWh | reading.officialSoldWh) < 0) {
            return Fault.Malformed;
        }
        if (!_allocate(rules, seat, it)) return Fault.IntervalTotals;
        (Line memory line, Sums memory own) = (it.line, it.own);
        if (line.boughtWh != own.boughtWh || line.soldWh != own.soldWh) return Fault.Quantity;
        _price(rules, seat, it);
        return line.paidMicro == own.paidMicro && line.earnedMicro == own.earnedMicro ? Fault.None : Fault.Amount;
    }

    /// @notice The numbers that are added up over the parties. Those traded leave only one way to round each split.
    function listed(Sums memory sums) internal pure returns (int256[15] memory) {
        return [
            sums.offerWh,
            sums.wantWh,
            sums.buyValue,
            sums.sellValue,
            sums.paidMicro,
            sums.askedMicro,
            sums.boughtWh,
            sums.soldWh,
            sums.earnedMicro,
            sums.aheadWh,
            sums.marginalWh,
            sums.secondOfferWh,
            sums.secondWantWh,
            sums.secondBoughtWh,
            sums.secondSoldWh
        ];
    }

    /// @dev Fills in the energy. False if the totals cannot hold this party's part.
    function _allocate(Rules memory rules, Rounding.Seat memory seat, Interval memory it) private pure returns (bool) {
        (Sums memory own, Sums memory total) = (it.own, it.total);
        _offerAndWant(rules, it);
        if (!_within(own.offerWh, total.offerWh) || !_within(own.wantWh, total.wantWh)) return false;
        if (rules.allocation == Allocation.Official) {
            (own.boughtWh, own.soldWh) = (own.wantWh, own.offerWh);
            (total.boughtWh, total.soldWh) = (total.wantWh, total.offerWh);
            return true;
        }
        (total.boughtWh, total.soldWh) = _match(rules, total.offerWh, total.wantWh);
        own.soldWh = total.soldWh.partByRemainder(own.offerWh, total.offerWh, seat, it.cutoffs.sold);
        if (rules.allocation == Allocation.Priority) return _serveByRank(seat, it);
        own.boughtWh = total.boughtWh.partByRemainder(own.wantWh, total.wantWh, seat, it.cutoffs.bought);
        return rules.allocation != Allocation.PlannedFirst || _shareTheRest(rules, seat, it);
    }

    /// @dev Also nets the reading, if the rules say so.
    function _offerAndWant(Rules memory rules, Interval memory it) private pure {
        (Terms memory terms, Reading memory reading, Sums memory own) = (it.terms, it.reading, it.own);
        unchecked {
            if (rules.netting) {
                int256 netWh = reading.drawnWh - reading.fedWh;
                (reading.drawnWh, reading.fedWh) = (_positive(netWh), _positive(-netWh));
            }
            (int256 offerWh, int256 wantWh) = (reading.fedWh, reading.drawnWh);
            if (isPlanned(rules.allocation)) {
                offerWh = _positive(SignedMath.min(-terms.poolWh, offerWh + _positive(terms.gridWh - reading.drawnWh)));
                wantWh = _positive(SignedMath.min(terms.poolWh, wantWh + _positive(-terms.gridWh - reading.fedWh)));
            } else if (rules.allocation == Allocation.Static) {
                wantWh = SignedMath.min(wantWh, (terms.sharePpm * _arrivingWh(rules, it.total.offerWh)).divNearest(PPM));
            } else if (rules.allocation == Allocation.Official) {
                (offerWh, wantWh) = (reading.officialSoldWh, reading.officialBoughtWh);
            }
            (own.offerWh, own.wantWh) = (offerWh, wantWh);
        }
    }

    /// @dev Every marginal rank at which the energy does run out gives the same purchases.
    function _serveByRank(Rounding.Seat memory seat, Interval memory it) private pure returns (bool) {
        (Sums memory own, Sums memory total) = (it.own, it.total);
        if (it.terms.rank < it.cutoffs.marginalRank) own.aheadWh = own.wantWh;
        if (it.terms.rank == it.cutoffs.marginalRank) own.marginalWh = own.wantWh;
        unchecked {
            int256 restWh = total.boughtWh - total.aheadWh;
            own.boughtWh =
                own.aheadWh + restWh.partByRemainder(own.marginalWh, total.marginalWh, seat, it.cutoffs.bought);
            return _within(restWh, total.marginalWh) && _within(own.aheadWh, total.aheadWh)
                && _within(own.marginalWh, total.marginalWh);
        }
    }

    function _shareTheRest(Rules memory rules, Rounding.Seat memory seat, Interval memory it)
        private
        pure
        returns (bool)
    {
        (Sums memory own, Sums memory total) = (it.own, it.total);
        unchecked {
            own.secondOfferWh = _positive(it.reading.fedWh - own.soldWh);
            own.secondWantWh = _positive(it.reading.drawnWh - own.boughtWh);
            (total.secondBoughtWh, total.secondSoldWh) = _match(rules, total.secondOfferWh, total.secondWantWh);
            own.secondBoughtWh = total.secondBoughtWh.partByRemainder(
                own.secondWantWh, total.secondWantWh, seat, it.cutoffs.secondBought
            );
            own.secondSoldWh =
                total.secondSoldWh.partByRemainder(own.secondOfferWh, total.secondOfferWh, seat, it.cutoffs.secondSold);
            own.boughtWh += own.secondBoughtWh;
            own.soldWh += own.secondSoldWh;
            total.boughtWh += total.secondBoughtWh;
            total.soldWh += total.secondSoldWh;
        }
        return _within(own.secondOfferWh, total.secondOfferWh) && _within(own.secondWantWh, total.secondWantWh);
    }

    /// @dev delivered = min((1 − loss) × Σ offers, Σ wants)
    function _match(Rules memory rules, int256 offeredWh, int256 wantedWh)
        private
        pure
        returns (int256 deliveredWh, int256 sentWh)
    {
        unchecked {
            int256 arrivingWh = _arrivingWh(rules, offeredWh);
            deliveredWh = SignedMath.min(arrivingWh, wantedWh);
            if (deliveredWh == 0) return (0, 0);
            sentWh = arrivingWh <= wantedWh
                ? offeredWh
                : SignedMath.min(offeredWh, (wantedWh * PPM).divNearest(_keptPpm(rules)));
        }
    }

    /// @dev Fills in the money.
    function _price(Rules memory rules, Rounding.Seat memory seat, Interval memory it) private pure {
        (Sums memory own, Sums memory total) = (it.own, it.total);
        (int256 buyMicro, int256 sellMicro) = (it.terms.buyQuoteMicro, it.terms.sellQuoteMicro);
        bool margin = keepsMargin(rules);
        unchecked {
            if (rules.formula == Formula.MidMarket) {
                (own.buyValue, own.sellValue) = (buyMicro * own.boughtWh, sellMicro * own.soldWh);
                // An official allocation can have buyers and no seller, or the reverse. The own quote then stands in.
                if (total.boughtWh > 0 || !margin) buyMicro = total.buyValue.divNearest(total.boughtWh);
                if (total.soldWh > 0 || !margin) sellMicro = total.sellValue.divNearest(total.soldWh);
                buyMicro = sellMicro = (buyMicro + sellMicro).divNearest(2);
            }
            own.paidMicro = (own.boughtWh * PPM_PER_WH * buyMicro).divNearest(margin ? PPM : _keptPpm(rules));
            own.askedMicro = (own.soldWh * sellMicro).divNearest(WH_PER_KWH);
            total.earnedMicro = margin ? total.askedMicro : total.paidMicro;
            int256 surplusMicro = total.earnedMicro - total.askedMicro;
            own.earnedMicro =
                own.askedMicro + surplusMicro.partByRemainder(own.soldWh, total.soldWh, seat, it.cutoffs.surplus);
        }
    }

    function _arrivingWh(Rules memory rules, int256 offeredWh) private pure returns (int256) {
        unchecked {
            return (offeredWh * _keptPpm(rules)).divNearest(PPM);
        }
    }

    function _keptPpm(Rules memory rules) private pure returns (int256) {
        unchecked {
            return PPM - int256(uint256(rules.lossPpm));
        }
    }

    function _within(int256 part, int256 whole) private pure returns (bool) {
        return part >= 0 && part <= whole;
    }

    function _positive(int256 value) private pure returns (int256) {
        return value > 0 ? value : int256(0);
    }
}
