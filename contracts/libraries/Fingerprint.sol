// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Roots, Rules} from "../Types.sol";

/// @title Fingerprint
/// @notice A list of numbers read as a polynomial's coefficients, and evaluated at one point modulo a prime.
/// @dev The fingerprint of a sum of lists is the sum of their fingerprints. The point is a hash of all that fixes the
/// lists, so two that differ have the same fingerprint with a chance below 2^-240 for each commitment tried.
library Fingerprint {
    uint256 internal constant PRIME = 2 ** 255 - 19;

    function point(Rules calldata rules, Roots calldata roots, bytes32 claimsRoot) internal pure returns (uint256) {
        return uint256(sha256(abi.encode(rules, roots.terms, roots.readings, claimsRoot))) % PRIME;
    }

    /// @dev No number exceeds 130 bits, so neither one of them nor a sum over the parties can wrap around the prime.
    function extend(uint256 print, int256[15] memory numbers, uint256 x) internal pure returns (uint256) {
        unchecked {
            for (uint256 i = 0; i < 15; ++i) {
                print = mulmod(addmod(print, uint256(numbers[i]) + PRIME, PRIME), x, PRIME);
            }
            return print;
        }
    }

    function plus(uint256 one, uint256 other) internal pure returns (uint256) {
        return addmod(one, other, PRIME);
    }
}
