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

    /// @dev Sums over the parties up to some place in the list. The two values are quote × Wh, and zero unless the
    /// formula is mid-market.
    struct Running {
        int256 offerWh;
        int256 wantWh;
        int256 buyValue;
        int256 sellValue;
        int256 paidMicro;
        int256 askedMicro;
    }

    struct Interval {
        Terms terms;
        int256 meteredWh;
        Line line;
        Running from;
        Running to;
        Running total;
    }

    struct Matched {
        int256 deliveredWh;
        int256 sentWh;
        int256 soldBeforeWh;
    }

    int256 private constant PPM = 1_000_000;
    int256 private constant WH_PER_KWH = 1_000;
    // One Wh in millionths of a kWh.
    int256 private constant PPM_PER_WH = 1_000;

    /// @notice The first thing wrong with a line, or with its step in the running sums.
    function check(Rules memory rules, Interval memory it) internal pure returns (Fault) {
        unchecked {
            int256 keptPpm = PPM - int256(uint256(rules.lossPpm));
            int256 arrivingWh = (it.total.offerWh * keptPpm).divNearest(PPM);
            (int256 offerWh, int256 wantWh) = _offerAndWant(rules.allocation, it, arrivingWh);
            if (
                !_isStep(it.from.offerWh, offerWh, it.to.offerWh, it.total.offerWh)
                    || !_isStep(it.from.wantWh, wantWh, it.to.wantWh, it.total.wantWh)
            ) return Fault.IntervalTotals;

            Matched memory pool = _match(it, arrivingWh, keptPpm);
            if (
                it.line.boughtWh != pool.deliveredWh.partNearest(it.from.wantWh, it.to.wantWh, it.total.wantWh)
                    || it.line.soldWh != pool.sentWh.partNearest(it.from.offerWh, it.to.offerWh, it.total.offerWh)
            ) return Fault.Quantity;
            return _checkMoney(rules.formula, it, pool, keptPpm);
        }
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
    function _match(Interval memory it, int256 arrivingWh, int256 keptPpm) private pure returns (Matched memory pool) {
        unchecked {
            pool.deliveredWh = SignedMath.min(arrivingWh, it.total.wantWh);
            if (pool.deliveredWh == 0) return pool;
            pool.sentWh = arrivingWh <= it.total.wantWh
                ? it.total.offerWh
                : SignedMath.min(it.total.offerWh, (it.total.wantWh * PPM).divNearest(keptPpm));
            pool.soldBeforeWh = (pool.sentWh * it.from.offerWh).divNearest(it.total.offerWh);
        }
    }

    function _checkMoney(Formula formula, Interval memory it, Matched memory pool, int256 keptPpm)
        private
        pure
        returns (Fault)
    {
        unchecked {
            Line memory line = it.line;
            (int256 buyMicro, int256 sellMicro) = (it.terms.buyQuoteMicro, it.terms.sellQuoteMicro);
            if (formula == Formula.MidMarket) {
                if (
                    it.to.buyValue - it.from.buyValue != buyMicro * line.boughtWh
                        || it.to.sellValue - it.from.sellValue != sellMicro * line.soldWh
                ) return Fault.IntervalTotals;
                buyMicro = (it.total.buyValue.divNearest(pool.deliveredWh) + it.total.sellValue.divNearest(pool.sentWh))
                    .divNearest(2);
                sellMicro = buyMicro;
            }
            int256 askedMicro = (line.soldWh * sellMicro).divNearest(WH_PER_KWH);
            if (line.paidMicro != (line.boughtWh * PPM_PER_WH * buyMicro).divNearest(keptPpm)) {
                return Fault.Amount;
            }
            if (
                it.to.paidMicro - it.from.paidMicro != line.paidMicro
                    || it.to.askedMicro - it.from.askedMicro != askedMicro
            ) return Fault.IntervalTotals;
            int256 surplusMicro = (it.total.paidMicro - it.total.askedMicro).partNearest(
                pool.soldBeforeWh, pool.soldBeforeWh + line.soldWh, pool.sentWh
            );
            return line.earnedMicro == askedMicro + surplusMicro ? Fault.None : Fault.Amount;
        }
    }

    function _isStep(int256 from, int256 own, int256 to, int256 total) private pure returns (bool) {
        unchecked {
            return from >= 0 && own >= 0 && from + own == to && to <= total;
        }
    }

    function _positive(int256 value) private pure returns (int256) {
        return value > 0 ? value : int256(0);
    }
}
