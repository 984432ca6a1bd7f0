// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";

/// @title Entries
/// @notice A batch's rows. Each is one word of four big-endian 64-bit integers: account, bought Wh, sold Wh, amount.
/// @dev In a compensation batch the middle two are minutes of disturbance and lost milli-Wh.
/// A chunk of rows is kept as the code of an account of its own, which costs a third of what storage does. So a member
/// can read and dispute its own row without being shown anyone else's, and nothing depends on a node's old logs.
/// Such code never runs: an account fits 32 bits, so the first byte is zero, which is STOP.
library Entries {
    uint256 internal constant SIZE = 32;

    /// @param salt Differs for every chunk.
    function keep(bytes memory entries, bytes32 salt) internal returns (address chunk) {
        // PUSH2 length, DUP1, PUSH1 10, PUSH0, CODECOPY, PUSH0, RETURN: it returns what follows these ten bytes.
        bytes memory code = bytes.concat(hex"61", bytes2(uint16(entries.length)), hex"80600a5f395ff3", entries);
        return Create2.deploy(0, salt, code);
    }

    /// @dev Callers keep `index` within the list. This runs for every entry, so it skips the check.
    // slither-disable-next-line assembly
    function row(bytes memory entries, uint256 index) internal pure returns (uint256 entry) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            entry := mload(add(add(entries, SIZE), mul(index, SIZE)))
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
