// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";

/// @title Entries
/// @notice A batch's rows. Each is one word of four big-endian 64-bit integers: account, bought Wh, sold Wh, amount.
/// @dev In a compensation batch the middle two are minutes of disturbance and lost milli-Wh.
library Entries {
    uint256 internal constant SIZE = 32;

    function row(bytes calldata entries, uint256 index) internal pure returns (uint256) {
        unchecked {
            return uint256(bytes32(entries[index * SIZE:index * SIZE + SIZE]));
        }
    }

    function account(uint256 entry) internal pure returns (uint256) {
        return entry >> 192;
    }

    function amountMicro(uint256 entry) internal pure returns (int64) {
        return int64(uint64(entry));
    }

    /// @notice Extends the hash that names a list of accounts, order included.
    function fold(bytes32 roster, uint256 next) internal pure returns (bytes32) {
        return Hashes.efficientKeccak256(roster, bytes32(next));
    }
}
