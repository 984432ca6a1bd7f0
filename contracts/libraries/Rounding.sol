// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @title Rounding
/// @notice The twin of `peerwatt.settlement.integers`.
/// @dev Callers pass products of at most three 64-bit factors, so nothing here can overflow.
library Rounding {
    struct Seat {
        int256 position;
        int256 parties;
    }

    int256 private constant LEVELS = 16;
    int256 private constant LEVEL_SIZE = 2 ** 32;
    int256 private constant SHUFFLE_FACTOR = 950_706_376;
    int256 private constant SHUFFLE_MODULUS = 2 ** 31 - 1;

    /// @notice The integer nearest to `a / divisor`, halves upward. Zero unless the divisor is positive.
    function divNearest(int256 a, int256 divisor) internal pure returns (int256) {
        unchecked {
            return divisor > 0 ? divDown(a + divisor / 2, divisor) : int256(0);
        }
    }

    /// @notice Division by a positive number. Solidity rounds toward zero, Python downward.
    function divDown(int256 a, int256 divisor) internal pure returns (int256) {
        unchecked {
            return a >= 0 ? a / divisor : (a - divisor + 1) / divisor;
        }
    }

    /// @notice The part of `total` that falls to `weight`: rounded down, or up if its rank is below the cutoff.
    /// @dev Larger remainders rank first, by sixteenths, and equal ones in an order that turns with `whole`. No two
    /// parties share a rank, so all cutoffs under which the parts add up give the same parts.
    function partByRemainder(int256 total, int256 weight, int256 whole, Seat memory seat, int256 cutoff)
        internal
        pure
        returns (int256 part)
    {
        if (whole <= 0) return 0;
        unchecked {
            part = divDown(total * weight, whole);
            int256 remainder = total * weight - part * whole;
            if (remainder == 0) return part;
            // The level is meant to be coarse.
            // slither-disable-next-line divide-before-multiply
            int256 level = ((whole - remainder) * LEVELS) / whole;
            int256 turn = (seat.position + ((whole * SHUFFLE_FACTOR) % SHUFFLE_MODULUS)) % seat.parties;
            if (level * LEVEL_SIZE + turn < cutoff) ++part;
        }
    }

    /// @notice The part of `total` that falls to the weight between two running sums. The parts add up exactly.
    function partNearest(int256 total, int256 from, int256 to, int256 whole) internal pure returns (int256) {
        unchecked {
            return divNearest(total * to, whole) - divNearest(total * from, whole);
        }
    }
}
