// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IAccessControl} from "@openzeppelin/contracts/access/IAccessControl.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Conflict, Duplicate, MalformedList, NoPredecessor, NotYourAccount} from "./Errors.sol";
import {UnknownAccount, WrongRoster} from "./Errors.sol";
import {ILedger} from "./ILedger.sol";
import {IRegister} from "./IRegister.sol";
import {Roles} from "./Roles.sol";
import {Cohort, Holders, Origin} from "./Types.sol";
import {ADMINISTRATOR_ROLE, DNO, DNO_ROLE, FIRST_MEMBER, METER_AUTHORITY_ROLE, OPERATOR_ROLE} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";

// A block's maker can shift its time by seconds, and a recovery waits for days.
// slither-disable-start timestamp

/// @title Register
/// @notice Who is a member and when, and which key speaks for each.
/// @dev Accounts are opened as ranges, so that opening one writes nothing of its own.
contract Register is Roles {
    struct Member {
        // Zero while the operator acts for the member.
        address key;
        bool left;
        uint40 until;
    }

    struct Recovery {
        address key;
        uint40 due;
    }

    /// @dev Sums up 256 accounts, so that the cost of checking a roster does not grow with the years.
    struct Group {
        // A bit for each account that has left.
        uint256 leavers;
        uint40 lastUntil;
        uint40 lastSince;
        uint32 firstCohort;
    }

    uint40 private constant FOR_EVER = type(uint40).max;
    uint256 private constant TAG_BYTES = 16;
    uint256 private constant ACCOUNT_BYTES = 4;
    uint256 private constant RECOVERY_WAIT = 7 days;
    bytes32 private constant SUCCESSOR_ANCHOR = sha256("peerwatt successor");

    /// @notice One more than the last member's account.
    uint32 public accountCount = FIRST_MEMBER;
    // Not immutable, so that every deployment has the same code, which clients check by its hash.
    // slither-disable-start immutable-states
    uint32 private _window;
    /// @notice The version-1 ledger that this one's ledger succeeds, or zero.
    address public predecessor;
    uint32 private _sharedAccount;
    /// @notice The predecessor's `accountCount` when this contract was deployed, or zero.
    uint32 public inheritedAccounts;
    // slither-disable-end immutable-states

    /// @inheritdoc IRegister
    mapping(uint32 account => Recovery) public recoveryOf;

    Cohort[] private _cohorts;
    mapping(uint256 account => Member) private _members;
    mapping(uint256 index => Group) private _groups;

    constructor(Holders memory holders, uint32 window, Origin memory origin) {
        _handOver(ADMINISTRATOR_ROLE, holders.administrator);
        _handOver(OPERATOR_ROLE, holders.operator);
        _handOver(METER_AUTHORITY_ROLE, holders.meterAuthority);
        _handOver(DNO_ROLE, holders.dno);
        (_window, predecessor, _sharedAccount) = (window, origin.predecessor, origin.sharedAccount);
        if (origin.predecessor != address(0)) inheritedAccounts = Register(origin.predecessor).accountCount();
    }

    /// @inheritdoc IRegister
    function join(uint32 firstAccount, bytes calldata tags, uint40 since, bool shared) external onlyRole(OPERATOR_ROLE) {
        _requireInherited();
        if (tags.length == 0 || tags.length % TAG_BYTES != 0) revert MalformedList();
        if (firstAccount != accountCount) revert Conflict();
        _openAccounts(uint32(tags.length / TAG_BYTES), since, shared, keccak256(tags));
        emit Joined(firstAccount, since, shared, tags);
    }

    /// @inheritdoc IRegister
    function depart(uint32 account, uint40 until) external onlyRole(OPERATOR_ROLE) {
        Member storage member = _member(account);
        if (until < _cohortOf(account).since || until == FOR_EVER) revert LeavingOutOfRange();
        if (member.left) {
            if (member.until == until) revert Duplicate();
            revert Conflict();
        }
        _depart(account, until);
    }

    /// @inheritdoc IRegister
    function setKey(uint32 account, address key) external {
        // This comes first, since whoever set the key no longer speaks for the account when it retries.
        if (_member(account).key == key) revert Duplicate();
        if (!speaksFor(msg.sender, account)) revert NotYourAccount();
        _setKey(account, key);
    }

    /// @inheritdoc IRegister
    function startRecovery(uint32 account, address key) external onlyRole(ADMINISTRATOR_ROLE) {
        address present = _member(account).key;
        if (present == address(0)) revert NoKeyToRecover();
        if (key == address(0)) revert ZeroAddress();
        if (key == present || key == recoveryOf[account].key) revert Duplicate();
        uint40 due = uint40(block.timestamp + Math.max(RECOVERY_WAIT, _window));
        recoveryOf[account] = Recovery(key, due);
        emit RecoveryStarted(account, key, due);
    }

    /// @inheritdoc IRegister
    function stopRecovery(uint32 account) external {
        if (_member(account).key != msg.sender && !_holds(ADMINISTRATOR_ROLE)) revert NotYourAccount();
        if (recoveryOf[account].key == address(0)) revert Duplicate();
        delete recoveryOf[account];
        emit RecoveryStopped(account, msg.sender);
    }

    /// @inheritdoc IRegister
    function finishRecovery(uint32 account) external {
        Recovery storage recovery = recoveryOf[account];
        if (recovery.key == address(0)) revert NoRecovery();
        if (block.timestamp < recovery.due) revert RecoveryNotDue();
        _setKey(account, recovery.key);
    }

    /// @inheritdoc IRegister
    function inherit(uint32 firstAccount, uint32 count) external onlyRole(OPERATOR_ROLE) {
        if (predecessor == address(0)) revert NoPredecessor();
        if (firstAccount < accountCount || firstAccount >= inheritedAccounts) revert Duplicate();
        if (firstAccount > accountCount) revert UnknownAccount();
        uint32 end = uint32(Math.min(inheritedAccounts, uint256(firstAccount) + count));
        for (uint32 account = firstAccount; account < end; ++account) {
            // Version 1 tells of one member at a time, and this view cannot fail for an account that it has.
            // slither-disable-next-line calls-loop
            (address key, uint40 since, uint40 until) = IRegister(predecessor).memberOf(account);
            _openAccounts(1, since, account == _sharedAccount, 0);
            if (key != address(0)) _setKey(account, key);
            if (until != FOR_EVER) _depart(account, until);
        }
        emit Inherited(firstAccount, end);
    }

    /// @inheritdoc IRegister
    function memberOf(uint32 account) external view returns (address key, uint40 since, uint40 until) {
        Member storage member = _member(account);
        return (member.key, _cohortOf(account).since, member.left ? member.until : FOR_EVER);
    }

    /// @inheritdoc IRegister
    function cohorts(uint32 index, uint32 limit) external view returns (Cohort[] memory found) {
        found = new Cohort[](Math.min(limit, Math.saturatingSub(_cohorts.length, index)));
        for (uint256 i = 0; i < found.length; ++i) {
            found[i] = _cohorts[index + i];
        }
    }

    /// @inheritdoc IRegister
    function hasLeft(uint32 account) external view returns (bool) {
        return _members[account].left && _members[account].until <= block.timestamp;
    }

    /// @inheritdoc IRegister
    function isShared(uint32 account) external view returns (bool) {
        _member(account);
        return _cohortOf(account).shared;
    }

    /// @inheritdoc IRegister
    function requireSuccessor(address ledger) external view {
        if (predecessor == address(0)) return;
        if (
            ILedger(predecessor).anchors(SUCCESSOR_ANCHOR) != bytes32(uint256(uint160(ledger)))
                || !_isKept(ADMINISTRATOR_ROLE) || !_isKept(OPERATOR_ROLE) || !_isKept(METER_AUTHORITY_ROLE)
                || !_isKept(DNO_ROLE)
        ) revert NotTheSuccessor();
    }

    /// @inheritdoc IRegister
    function rosterOf(bytes calldata accounts) external pure returns (bytes32 roster) {
        for (uint256 first = 0; first < accounts.length; first += ACCOUNT_BYTES) {
            roster = Entries.fold(roster, uint32(bytes4(accounts[first:])));
        }
    }

    /// @inheritdoc IRegister
    function requireMembers(bytes calldata accounts, uint40 start, uint40 end) external view {
        _requireInherited();
        uint256[] memory listed = _listed(accounts);
        for (uint256 word = 0; word < listed.length; ++word) {
            uint256 present = _presentIn(word, start, end);
            if (present == listed[word]) continue;
            uint256 bit = 0;
            while (((present ^ listed[word]) >> bit) & 1 == 0) ++bit;
            uint32 account = uint32((word << 8) + bit);
            if ((present >> bit) & 1 != 0) revert LeftOut(account);
            revert NotAMember(account);
        }
    }

    /// @inheritdoc IRegister
    function speaksFor(address caller, uint32 account) public view returns (bool) {
        if (account == DNO) return caller == holderOf[DNO_ROLE];
        address key = _member(account).key;
        return caller == (key == address(0) ? holderOf[OPERATOR_ROLE] : key);
    }

    /// @dev Accounts without tags extend the last cohort where they can.
    function _openAccounts(uint32 count, uint40 since, bool shared, bytes32 tagsHash) private {
        (uint32 first, uint32 end) = (accountCount, accountCount + count);
        uint256 index = _cohorts.length;
        // These are dates that the operator gave, which no outsider can nudge.
        // slither-disable-next-line incorrect-equality
        if (tagsHash == 0 && index > 0 && _cohorts[index - 1].since == since && _cohorts[index - 1].shared == shared) {
            _cohorts[--index].end = end;
        } else {
            _cohorts.push(Cohort(tagsHash, first, end, since, uint48(block.number), shared));
        }
        // `inherit` comes here once for each account, and only once in a ledger's life.
        // slither-disable-next-line costly-loop
        accountCount = end;
        for (uint256 word = first >> 8; word << 8 < end; ++word) {
            Group storage group = _groups[word];
            if (word << 8 >= first) group.firstCohort = uint32(index);
            if (since > group.lastSince) group.lastSince = since;
        }
    }

    function _depart(uint32 account, uint40 until) private {
        (_members[account].left, _members[account].until) = (true, until);
        Group storage group = _groups[account >> 8];
        group.leavers |= 1 << (account & 0xff);
        if (until > group.lastUntil) group.lastUntil = until;
        emit Left(account, until);
    }

    function _setKey(uint32 account, address key) private {
        _members[account].key = key;
        // In `inherit`'s loop there is nothing to delete.
        // slither-disable-next-line costly-loop
        delete recoveryOf[account];
        emit KeySet(account, key, msg.sender);
    }

    function _isKept(bytes32 role) private view returns (bool) {
        return IAccessControl(predecessor).hasRole(role, holderOf[role]);
    }

    function _requireInherited() private view {
        if (accountCount < inheritedAccounts) revert StillInheriting();
    }

    function _member(uint32 account) private view returns (Member storage) {
        if (account < FIRST_MEMBER || account >= accountCount) revert UnknownAccount();
        return _members[account];
    }

    function _cohortOf(uint32 account) private view returns (Cohort storage) {
        uint256 index = _groups[account >> 8].firstCohort;
        while (_cohorts[index].end <= account) ++index;
        return _cohorts[index];
    }

    /// @dev Sets a bit for each account.
    function _listed(bytes calldata accounts) private view returns (uint256[] memory listed) {
        if (accounts.length % ACCOUNT_BYTES != 0) revert MalformedList();
        uint256 known = accountCount;
        listed = new uint256[]((known + 255) >> 8);
        for (uint256 first = 0; first < accounts.length; first += ACCOUNT_BYTES) {
            uint256 account = uint32(bytes4(accounts[first:]));
            if (account < FIRST_MEMBER || account >= known) revert UnknownAccount();
            uint256 before = listed[account >> 8];
            if ((listed[account >> 8] = before | (1 << (account & 0xff))) == before) revert WrongRoster();
        }
    }

    function _presentIn(uint256 word, uint40 start, uint40 end) private view returns (uint256 present) {
        Group storage group = _groups[word];
        uint256 base = word << 8;
        present = _bits(base, FIRST_MEMBER, accountCount);
        if (group.lastSince >= end) {
            uint256 count = _cohorts.length;
            for (uint256 index = group.firstCohort; index < count; ++index) {
                Cohort storage cohort = _cohorts[index];
                if (cohort.first >= base + 256) break;
                if (cohort.since >= end) present &= ~_bits(base, cohort.first, cohort.end);
            }
        }
        uint256 leavers = group.leavers;
        if (group.lastUntil <= start) return present & ~leavers;
        for (uint256 bit = 0; leavers >> bit != 0; ++bit) {
            if ((leavers >> bit) & 1 != 0 && _members[base + bit].until <= start) present &= ~(1 << bit);
        }
    }

    /// @dev The accounts from `first` up to `end`, as bits of the group that starts at `base`.
    function _bits(uint256 base, uint256 first, uint256 end) private pure returns (uint256) {
        uint256 all = type(uint256).max;
        return (all << Math.saturatingSub(first, base)) & ~(all << Math.saturatingSub(end, base));
    }
}
// slither-disable-end timestamp
