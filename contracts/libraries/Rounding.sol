// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @title Rounding
/// @notice The twin of `peerwatt.settlement.integers`.
/// @dev Callers pass products of at most three 64-bit factors, so nothing here can overflow.
library Rounding {
    /// @notice The integer nearest to `a / divisor`, halves upward. Zero unless the divisor is positive.
    function divNearest(int256 a, int256 divisor) internal pure returns (int256) {
        if (divisor <= 0) return 0;
        unchecked {
            int256 shifted = a + divisor / 2;
            // Solidity rounds toward zero, Python downward.
            return shifted >= 0 ? shifted / divisor : (shifted - divisor + 1) / divisor;
        }
    }

    /// @notice The part of `total` that falls to the weight between two running sums. The parts add up exactly.
    function partNearest(int256 total, int256 from, int256 to, int256 whole) internal pure returns (int256) {
        unchecked {
            return divNearest(total * to, whole) - divNearest(total * from, whole);
        }
    }
}
