// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Cohort} from "./Types.sol";

/// @title IRegister
/// @notice A ledger's roles, its members, and the key that speaks for each. ILedger.sol says who is trusted for what.
interface IRegister {
    event AdministratorNominated(address indexed nominee);
    event Joined(uint32 indexed firstAccount, uint40 since, bool shared, bytes tags);
    event Left(uint32 indexed account, uint40 until);
    event KeySet(uint32 indexed account, address key, address by);
    event RecoveryStarted(uint32 indexed account, address key, uint40 due);
    event RecoveryStopped(uint32 indexed account, address by);
    event Inherited(uint32 firstAccount, uint32 end);

    error ZeroAddress();
    error UnknownRole();
    error RolesMustDiffer();
    error NotNominated();

    error LeavingOutOfRange();
    error NoKeyToRecover();
    error NoRecovery();
    error RecoveryNotDue();
    error LeftOut(uint32 account);
    error NotAMember(uint32 account);
    error StillInheriting();
    error NotTheSuccessor();

    // Roles

    /// @notice The administrator gives a role to a new holder, and takes it from the old one.
    /// @dev For its own role this only nominates: see `acceptAdministration`. Naming itself withdraws a nomination.
    /// @param role Zero for the administrator, or else the Keccak hash of "operator", "meter_authority" or "dno".
    /// @param holder Not zero. One key cannot be both operator and meter authority.
    function setRole(bytes32 role, address holder) external;

    /// @notice The nominee becomes the administrator, which proves that someone holds its key.
    function acceptAdministration() external;

    // Members

    /// @notice The operator opens an account for each tag.
    /// @param firstAccount The next free account. A retry finds it taken, and so opens nothing twice.
    /// @param tags 16 bytes for each member: a keyed hash of its name, by which the operator finds the account again.
    /// @param since When the membership starts. Every period that ends later must list these accounts.
    /// @param shared Whether they are shared batteries, whose pages any party may demand.
    function join(uint32 firstAccount, bytes calldata tags, uint40 since, bool shared) external;

    /// @notice The operator ends a membership, once. The balance stays, and can still be corrected and paid.
    /// @param until No period that starts then or later can be committed with this account.
    function depart(uint32 account, uint40 until) external;

    /// @notice The operator attaches a member's first key. After that only the key itself can call this.
    /// @dev It also stops a recovery.
    /// @param key Zero lets the operator act for the member again.
    function setKey(uint32 account, address key) external;

    /// @notice The administrator starts to replace a lost key. It waits seven days, or the window if that is longer.
    /// @dev Another `key` starts the wait anew. Meanwhile the old key alone speaks for the account.
    function startRecovery(uint32 account, address key) external;

    /// @notice The account's present key, or the administrator, stops a recovery.
    function stopRecovery(uint32 account) external;

    /// @notice Anyone completes a recovery whose wait is over.
    function finishRecovery(uint32 account) external;

    /// @notice The operator has the next accounts copied from the predecessor, with their numbers, dates and keys.
    /// @dev Until all are, no account can be opened and no period committed.
    function inherit(uint32 firstAccount, uint32 count) external;

    // Views

    /// @return key Zero while the operator acts for the member.
    /// @return since When the membership starts.
    /// @return until When it ends, or 2^40 - 1.
    function memberOf(uint32 account) external view returns (address key, uint40 since, uint40 until);

    /// @return key What the account's key will become, or zero if no recovery is under way.
    /// @return due When it can be finished.
    function recoveryOf(uint32 account) external view returns (address key, uint40 due);

    /// @notice The cohorts from the one at `index` on, up to `limit` of them.
    function cohorts(uint32 index, uint32 limit) external view returns (Cohort[] memory);

    /// @notice Whether `caller` is the account's key; or holds the role that acts for the DNO, or for a keyless member.
    function speaksFor(address caller, uint32 account) external view returns (bool);

    /// @notice Whether the membership is over by now.
    function hasLeft(uint32 account) external view returns (bool);

    function isShared(uint32 account) external view returns (bool);

    /// @notice Reverts unless the predecessor names `ledger` as its successor, and has the same holder for each role.
    /// @dev A successor asks before its first batch. So no window runs where members do not look, and a move gives no
    /// one a role.
    function requireSuccessor(address ledger) external view;

    /// @notice Names a list of accounts by its hash, order included.
    /// @param accounts 4 big-endian bytes each.
    function rosterOf(bytes calldata accounts) external pure returns (bytes32 roster);

    /// @notice Reverts unless `accounts` are all who are members at some time from `start` to `end`, each once.
    function requireMembers(bytes calldata accounts, uint40 start, uint40 end) external view;
}
