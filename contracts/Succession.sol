// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Batches} from "./Batches.sol";
import {Duplicate, NoPredecessor} from "./Errors.sol";
import {ILedger} from "./ILedger.sol";
import {IRegister} from "./IRegister.sol";
import {Batch, Header, Kind} from "./Types.sol";
import {OPERATOR_ROLE} from "./Types.sol";

/// @title Succession
/// @notice Takes over the balances of a version-1 ledger. They are read from it, never from the caller.
/// @dev The view used here is the same in both versions. A client checks the predecessor's code by its hash.
abstract contract Succession is Batches {
    /// @inheritdoc ILedger
    function openCarry(uint32 revision) external onlyRole(OPERATOR_ROLE) {
        uint32 accounts = register.inheritedAccounts();
        if (accounts == 0) revert NoPredecessor();
        // Every account must exist here before it is credited.
        if (register.accountCount() < accounts) revert IRegister.StillInheriting();
        _open(Kind.Carry, 0, 0, Header(0, revision, accounts, MAX_CHUNK_SIZE));
    }

    /// @inheritdoc ILedger
    function postCarry(uint32 number, uint32 index) external onlyRole(OPERATOR_ROLE) {
        Batch storage batch = _batches[number];
        if (batch.kind != Kind.Carry) revert WrongKind();
        if (_chunks[number][index] != address(0)) revert Duplicate();
        uint32[] memory accounts = new uint32[](_expect(batch, index));
        uint32 first = batch.posted;
        for (uint32 i = 0; i < accounts.length; ++i) {
            accounts[i] = first + i;
        }
        int256[] memory balancesMicro = ILedger(register.predecessor()).balancesOf(accounts);
        uint256[] memory entries = new uint256[](accounts.length);
        int256 sumMicro = 0;
        for (uint256 i = 0; i < entries.length; ++i) {
            entries[i] = (uint256(accounts[i]) << 192) | uint64(SafeCast.toInt64(balancesMicro[i]));
            sumMicro += balancesMicro[i];
        }
        bool opening = batchCount == PREDECESSORS_BATCHES + 1;
        _append(number, index, abi.encodePacked(entries), sumMicro, opening ? 0 : window, false);
    }
}
