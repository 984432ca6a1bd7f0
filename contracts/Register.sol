// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {AccessControlEnumerable} from "@openzeppelin/contracts/access/extensions/AccessControlEnumerable.sol";
import {BitMaps} from "@openzeppelin/contracts/utils/structs/BitMaps.sol";
import {Conflict, Duplicate, Invalid} from "./Types.sol";

/// @title Register
/// @notice Roles, accounts and bank payments. A balance is what the community owes the account, in millionths.
abstract contract Register is AccessControlEnumerable {
    struct Account {
        int96 balanceMicro;
        // While a batch is being applied, readers get the balance from before it.
        int96 earlierMicro;
        uint32 lastBatch;
        // Also keeps this slot from ever being zero, which would quadruple the cost of the next write.
        bool exists;
        // Zero while the operator acts for the member.
        address key;
        uint40 since;
        uint40 until;
        // A shared battery is no household, so any member may demand its lines.
        bool shared;
    }

    /// @dev Of 256 accounts, a bit for each that is known to have left, and when the last of those did.
    struct Gone {
        uint256 accounts;
        uint40 until;
    }

    bytes32 public constant OPERATOR_ROLE = keccak256("operator");
    bytes32 public constant METER_AUTHORITY_ROLE = keccak256("meter_authority");
    bytes32 public constant DNO_ROLE = keccak256("dno");

    uint32 internal constant BANK = 0;
    uint32 internal constant DNO = 1;
    // Account 2 collects tax.
    uint32 internal constant FIRST_MEMBER = 3;
    uint40 private constant FOR_EVER = type(uint40).max;

    uint32 public accountCount = FIRST_MEMBER;
    /// @notice The batch that is final but only partly written to the balances, or zero.
    uint32 public applying;

    mapping(uint256 account => Account) internal _accounts;
    mapping(uint256 word => Gone) private _gone;
    mapping(bytes32 tag => uint32 account) private _accountOf;
    mapping(bytes32 id => bytes32 content) private _payments;

    event Joined(uint32 firstAccount, uint256 count, uint40 since, bool shared);
    event Left(uint32 indexed account, uint40 until);
    event KeySet(uint32 indexed account, address key, address by);
    event Paid(bytes32 indexed id, uint32 indexed account, int64 amountMicro);

    error UnknownAccount();
    error NotYourAccount();
    error RolesMustDiffer();
    error LastAdministrator();
    error Busy();
    error LeftOut();

    /// @notice Opens an account for each tag, a keyed hash of the member's name.
    function join(bytes32[] calldata tags, uint40 since, bool shared) external onlyRole(OPERATOR_ROLE) {
        uint32 next = accountCount;
        emit Joined(next, tags.length, since, shared);
        for (uint256 i = 0; i < tags.length; ++i) {
            if (_accountOf[tags[i]] != 0) revert Conflict();
            _accountOf[tags[i]] = next;
            _accounts[next] = Account(0, 0, 0, true, address(0), since, FOR_EVER, shared);
            ++next;
        }
        accountCount = next;
    }

    /// @notice Ends a membership. The balance stays, and can still be corrected and paid.
    function depart(uint32 account, uint40 until) external onlyRole(OPERATOR_ROLE) {
        Account storage member = _member(account);
        if (until < member.since || until == FOR_EVER) revert Invalid();
        if (member.until == until) revert Duplicate();
        if (member.until != FOR_EVER) revert Conflict();
        member.until = until;
        emit Left(account, until);
    }

    /// @notice The operator attaches a member's first key. Only that key or the administrator can replace it.
    function setKey(uint32 account, address key) external {
        Account storage member = _member(account);
        // This comes first, since whoever set the key no longer speaks for the account when it retries.
        if (member.key == key) revert Duplicate();
        if (!_speaksFor(account) && !hasRole(DEFAULT_ADMIN_ROLE, msg.sender)) revert NotYourAccount();
        member.key = key;
        emit KeySet(account, key, msg.sender);
    }

    /// @notice Records a bank payment, once: positive when the account's holder paid in.
    function pay(bytes32 id, uint32 account, int64 amountMicro) external onlyRole(OPERATOR_ROLE) {
        if (account == BANK || account >= accountCount) revert UnknownAccount();
        if (amountMicro == 0) revert Invalid();
        _recordOnce(_payments, id, keccak256(abi.encode(account, amountMicro)));
        if (applying != 0) revert Busy();
        _accounts[account].balanceMicro += amountMicro;
        _accounts[BANK].balanceMicro -= amountMicro;
        emit Paid(id, account, amountMicro);
    }

    /// @notice Zero for a tag that never joined.
    function accountsOf(bytes32[] calldata tags) external view returns (uint32[] memory accounts) {
        accounts = new uint32[](tags.length);
        for (uint256 i = 0; i < tags.length; ++i) {
            accounts[i] = _accountOf[tags[i]];
        }
    }

    function memberOf(uint32 account) external view returns (address key, uint40 since, uint40 until) {
        Account storage member = _member(account);
        return (member.key, member.since, member.until);
    }

    /// @notice Over all accounts these sum to zero, in every block.
    function balancesOf(uint32[] calldata accounts) external view returns (int256[] memory balancesMicro) {
        uint32 unfinished = applying;
        balancesMicro = new int256[](accounts.length);
        for (uint256 i = 0; i < accounts.length; ++i) {
            Account storage held = _accounts[accounts[i]];
            balancesMicro[i] = unfinished != 0 && held.lastBatch == unfinished ? held.earlierMicro : held.balanceMicro;
        }
    }

    function _credit(uint256 account, int96 amountMicro, uint32 batch) internal {
        Account storage held = _accounts[account];
        int96 balanceMicro = held.balanceMicro;
        int96 earlierMicro = held.lastBatch == batch ? held.earlierMicro : balanceMicro;
        (held.balanceMicro, held.earlierMicro, held.lastBatch) = (balanceMicro + amountMicro, earlierMicro, batch);
    }

    /// @dev Reverts unless all who are members from `start` to `end` are listed. A leaver is read once and then passed
    /// over, so the cost does not grow with the years.
    function _requireEveryone(BitMaps.BitMap storage listed, uint40 start, uint40 end) internal {
        uint256 known = accountCount;
        for (uint256 word = 0; word << 8 < known; ++word) {
            Gone storage gone = _gone[word];
            uint256 absent = ~(listed._data[word] | (gone.until < end ? gone.accounts : 0));
            for (uint256 account = word << 8; absent != 0 && account < known; ++account) {
                if (absent & 1 != 0) {
                    Account storage member = _accounts[account];
                    if (member.until < end) {
                        gone.accounts |= 1 << (account & 0xff);
                        if (member.until > gone.until) gone.until = member.until;
                    } else if (member.since <= start) {
                        revert LeftOut();
                    }
                }
                absent >>= 1;
            }
        }
    }

    function _recordOnce(mapping(bytes32 id => bytes32 content) storage records, bytes32 id, bytes32 content) internal {
        if (records[id] == content) revert Duplicate();
        if (records[id] != 0) revert Conflict();
        records[id] = content;
    }

    function _grantRole(bytes32 role, address holder) internal override returns (bool granted) {
        granted = super._grantRole(role, holder);
        if (hasRole(OPERATOR_ROLE, holder) && hasRole(METER_AUTHORITY_ROLE, holder)) revert RolesMustDiffer();
    }

    function _revokeRole(bytes32 role, address holder) internal override returns (bool revoked) {
        revoked = super._revokeRole(role, holder);
        if (getRoleMemberCount(DEFAULT_ADMIN_ROLE) == 0) revert LastAdministrator();
    }

    function _member(uint32 account) internal view returns (Account storage member) {
        member = _accounts[account];
        if (!member.exists) revert UnknownAccount();
    }

    function _speaksFor(uint32 account) internal view returns (bool) {
        if (account == DNO) return hasRole(DNO_ROLE, msg.sender);
        address key = _member(account).key;
        return key == address(0) ? hasRole(OPERATOR_ROLE, msg.sender) : key == msg.sender;
    }
}
