// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IAccessControl} from "@openzeppelin/contracts/access/IAccessControl.sol";
import {Conflict, Duplicate, NotYourAccount, UnknownAccount} from "./Errors.sol";
import {ILedger} from "./ILedger.sol";
import {Register} from "./Register.sol";
import {BANK, COMMUNITY, OPERATOR_ROLE} from "./Types.sol";

/// @title Balances
/// @notice What the community owes each account, in millionths, and bank payments.
abstract contract Balances is ILedger {
    struct Balance {
        int96 nowMicro;
        // While a batch is being applied, readers get the balance from before it.
        int96 earlierMicro;
        uint32 lastBatch;
    }

    // Not immutable, so that every deployment has the same code, which clients check by its hash.
    // slither-disable-next-line immutable-states
    Register public register;
    /// @notice The batch that is final but only partly written to the balances, or zero.
    uint32 public applying;
    /// @inheritdoc ILedger
    mapping(uint32 account => int256 amountMicro) public paymentsOf;

    mapping(uint256 account => Balance) private _balances;
    mapping(bytes32 id => bytes32 content) private _payments;

    modifier onlyRole(bytes32 role) {
        _checkRole(role);
        _;
    }

    /// @inheritdoc ILedger
    function pay(bytes32 id, uint32 account, int64 amountMicro) external onlyRole(OPERATOR_ROLE) {
        if (account == BANK || (account >= register.accountCount() && account != COMMUNITY)) revert UnknownAccount();
        if (amountMicro == 0) revert ZeroAmount();
        _recordOnce(_payments, id, keccak256(abi.encode(account, amountMicro)));
        if (applying != 0) revert Busy();
        _balances[account].nowMicro += amountMicro;
        _balances[BANK].nowMicro -= amountMicro;
        paymentsOf[account] += amountMicro;
        emit Paid(id, account, amountMicro);
    }

    /// @inheritdoc ILedger
    function balancesOf(uint32[] calldata accounts) external view returns (int256[] memory balancesMicro) {
        uint32 unfinished = applying;
        balancesMicro = new int256[](accounts.length);
        for (uint256 i = 0; i < accounts.length; ++i) {
            Balance storage held = _balances[accounts[i]];
            balancesMicro[i] = unfinished != 0 && held.lastBatch == unfinished ? held.earlierMicro : held.nowMicro;
        }
    }

    function _credit(uint256 account, int96 amountMicro, uint32 batch) internal {
        Balance storage held = _balances[account];
        int96 nowMicro = held.nowMicro;
        int96 earlierMicro = held.lastBatch == batch ? held.earlierMicro : nowMicro;
        (held.nowMicro, held.earlierMicro, held.lastBatch) = (nowMicro + amountMicro, earlierMicro, batch);
    }

    function _recordOnce(mapping(bytes32 id => bytes32 content) storage records, bytes32 id, bytes32 content) internal {
        if (records[id] == content) revert Duplicate();
        if (records[id] != 0) revert Conflict();
        records[id] = content;
    }

    function _checkRole(bytes32 role) internal view {
        if (register.holderOf(role) != msg.sender) {
            revert IAccessControl.AccessControlUnauthorizedAccount(msg.sender, role);
        }
    }

    function _requireVoice(uint32 account) internal view {
        if (!register.speaksFor(msg.sender, account)) revert NotYourAccount();
    }
}
