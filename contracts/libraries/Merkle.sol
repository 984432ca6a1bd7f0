// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Opening} from "../Types.sol";

/// @title Merkle
/// @notice Trees whose leaves are bound to their place, so that each place has one content and no more.
/// @dev OpenZeppelin's MerkleProof sorts each pair. That proves membership only, and would let an operator commit two
/// versions of one line.
library Merkle {
    function opens(Opening memory leaf, bytes32 root, uint256 index, uint256 count) internal pure returns (bool) {
        if (leaf.path.length != Math.log2(count, Math.Rounding.Ceil)) return false;
        bytes32 node = sha256(abi.encodePacked(hex"00", leaf.salt, leaf.data));
        for (uint256 level = 0; level < leaf.path.length; ++level) {
            node = (index >> level) & 1 == 0 ? parent(node, leaf.path[level]) : parent(leaf.path[level], node);
        }
        return node == root;
    }

    function parent(bytes32 left, bytes32 right) internal pure returns (bytes32) {
        return sha256(abi.encodePacked(hex"01", left, right));
    }
}
