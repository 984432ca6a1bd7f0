// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {BitMaps} from "@openzeppelin/contracts/utils/structs/BitMaps.sol";
import {Auditor} from "./Auditor.sol";
import {Batches} from "./Batches.sol";
import {Conflict, Duplicate, MalformedList, NotYourAccount, UnknownAccount, WrongRoster} from "./Errors.sol";
import {ILedger} from "./ILedger.sol";
import {Batch, Fault, Header, Kind, Period, Roots, Rules, State, isPlanned, keepsMargin} from "./Types.sol";
import {COMMUNITY, METER_AUTHORITY_ROLE, OPERATOR_ROLE, PAGE_INTERVALS} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";

// A block's maker can shift its time by seconds, and a schedule is committed hours ahead.
// slither-disable-start timestamp

/// @title Periods
/// @notice A period's life: committed, attested, proposed, challenged. A period is named by its start in Unix time.
abstract contract Periods is Batches {
    using BitMaps for BitMaps.BitMap;
    using Entries for bytes;
    using Entries for uint256;

    uint256 private constant PPM = 1_000_000;
    uint256 private constant ACCOUNT_BYTES = 4;
    uint256 private constant MAX_CHUNKS = 64;

    // Not immutable, so that every deployment has the same code, which clients check by its hash.
    // slither-disable-start immutable-states
    Auditor public auditor;
    /// @notice False on a ledger that replays the past.
    bool public timed;
    /// @notice Periods that start earlier belong to the predecessor.
    uint40 public opensAt;
    // slither-disable-end immutable-states
    uint40 public lastPeriod;

    mapping(uint40 start => Period) private _periods;
    mapping(uint40 start => mapping(uint32 revision => bytes32 root)) public readingsRoots;
    mapping(uint32 batch => bytes32 roster) private _rosterSoFar;
    mapping(uint32 batch => mapping(uint256 account => BitMaps.BitMap pages)) private _demanded;
    mapping(uint32 batch => mapping(uint256 account => BitMaps.BitMap pages)) private _answered;

    /// @inheritdoc ILedger
    function commit(uint40 start, uint40 end, Rules calldata rules, bytes32 termsRoot, bytes calldata accounts)
        external
        onlyRole(OPERATOR_ROLE)
    {
        if (start == 0 || end <= start || rules.intervals == 0 || rules.parties == 0) revert EmptyPeriod();
        if (start < opensAt) revert BelongsToPredecessor();
        if (rules.lossPpm >= PPM) revert LossOutOfRange();
        if (accounts.length != rules.parties * ACCOUNT_BYTES) revert MalformedList();
        bytes32 roster = register.rosterOf(accounts);
        Period storage period = _periods[start];
        if (period.end != 0) {
            bool same = period.end == end && period.termsRoot == termsRoot && period.roster == roster;
            if (same && _hash(period.rules) == _hash(rules)) revert Duplicate();
            revert Conflict();
        }
        _insert(start, end);
        register.requireMembers(accounts, start, end);
        if (timed && isPlanned(rules.allocation) && block.timestamp > start) revert TooLate();
        (period.termsRoot, period.roster, period.rules, period.end) = (termsRoot, roster, rules, end);
        period.committedAt = uint40(block.timestamp);
        emit Committed(start, end, termsRoot);
    }

    /// @inheritdoc ILedger
    function attest(uint40 start, uint32 revision, bytes32 roster, bytes32 readingsRoot)
        external
        onlyRole(METER_AUTHORITY_ROLE)
    {
        Period storage period = _periods[start];
        if (period.end == 0) revert NotCommitted();
        if (roster != period.roster) revert WrongRoster();
        if (revision < period.attestations) {
            if (readingsRoots[start][revision] == readingsRoot) revert Duplicate();
            revert Conflict();
        }
        if (revision > period.attestations) revert NotAttested();
        if (timed && block.timestamp < period.end) revert TooEarly();
        readingsRoots[start][revision] = readingsRoot;
        period.attestations = revision + 1;
        uint32 latest = _subjects[Kind.Period][bytes32(uint256(start))].latest;
        if (_isOpen(_batches[latest])) _void(latest, Fault.Superseded);
        emit Attested(start, revision, readingsRoot);
    }

    /// @inheritdoc ILedger
    function openPeriod(uint40 start, bytes32 detailRoot, Header calldata header) external onlyRole(OPERATOR_ROLE) {
        Period storage period = _periods[start];
        if (header.revision >= period.attestations) revert NotAttested();
        if (header.count != period.rules.parties) revert WrongRoster();
        if (header.count > MAX_CHUNKS * header.chunkSize) revert ChunkSizeOutOfRange();
        // Opening comes first, so that the retry of an earlier revision is still recognised.
        _open(Kind.Period, bytes32(uint256(start)), detailRoot, header);
        if (header.revision + 1 != period.attestations) revert StaleRevision();
    }

    /// @inheritdoc ILedger
    function post(uint32 number, uint32 index, bytes calldata entries) external onlyRole(OPERATOR_ROLE) {
        address kept = _chunks[number][index];
        if (kept != address(0) && kept.codehash == keccak256(entries)) revert Duplicate();
        Batch storage batch = _batches[number];
        if (batch.kind != Kind.Period && batch.kind != Kind.Transfer) revert WrongKind();
        uint256 count = _expect(batch, index);
        if (entries.length != count * Entries.SIZE) revert WrongChunk();
        if (batch.kind == Kind.Transfer) _postTransfer(number, index, entries, count);
        else _postPeriod(number, index, entries, count);
    }

    /// @inheritdoc ILedger
    function challenge(uint32 number, uint32 position, uint32 page, bytes calldata evidence) external {
        Batch storage batch = _pendingPeriod(number);
        if (position >= batch.posted) revert NoSuchPage();
        uint256 entry = _row(number, position);
        Period storage period = _periods[_start(batch)];
        Roots memory roots = Roots(period.termsRoot, readingsRoots[_start(batch)][batch.header.revision], batch.root);
        Fault fault = auditor.audit(period.rules, roots, entry, -batch.sumMicro, position, page, evidence);
        if (fault != Fault.None) {
            _void(number, fault);
            return;
        }
        uint256 account = entry.account();
        if (!_demanded[number][account].get(page)) revert NothingWrong();
        if (_answered[number][account].get(page)) revert Duplicate();
        _answered[number][account].set(page);
        --batch.openDemands;
        emit Answered(number, uint32(account), page);
    }

    /// @inheritdoc ILedger
    function demand(uint32 number, uint32 account, uint32 page, uint32 asker) external {
        _requireVoice(asker);
        Batch storage batch = _pendingPeriod(number);
        if (!_lists(number, account)) revert NotConcerned();
        if (asker != account) {
            if (!register.isShared(account)) revert NotYourAccount();
            if (!_lists(number, asker)) revert NotConcerned();
        }
        if (_demanded[number][account].get(page)) revert Duplicate();
        _requireWindowOpen(batch);
        if (page * PAGE_INTERVALS >= _periods[_start(batch)].rules.intervals) revert NoSuchPage();
        _demanded[number][account].set(page);
        ++batch.openDemands;
        emit Demanded(number, account, page);
    }

    /// @inheritdoc ILedger
    function periodOf(uint40 start) external view returns (Period memory) {
        return _periods[start];
    }

    /// @dev The roster is checked with the last chunk. Until then the batch can do nothing.
    function _postPeriod(uint32 number, uint32 index, bytes memory entries, uint256 count) private {
        bytes32 roster = _rosterSoFar[number];
        int256 sumMicro = 0;
        uint256 known = register.accountCount();
        for (uint256 i = 0; i < count; ++i) {
            uint256 entry = entries.row(i);
            if (entry.account() >= known) revert UnknownAccount();
            roster = Entries.fold(roster, entry.account());
            sumMicro += entry.amountMicro();
        }
        Period storage period = _periods[_start(_batches[number])];
        if (!_append(number, index, entries, sumMicro, window, keepsMargin(period.rules))) {
            _rosterSoFar[number] = roster;
        } else if (roster != period.roster) {
            revert WrongRoster();
        }
    }

    /// @dev Accounts ascend, so each has one entry, and finding it or its absence is cheap.
    function _postTransfer(uint32 number, uint32 index, bytes memory entries, uint256 count) private {
        uint256 least = index == 0 ? 0 : _row(number, _batches[number].posted - 1).account() + 1;
        int256 sumMicro = 0;
        uint256 known = register.accountCount();
        for (uint256 i = 0; i < count; ++i) {
            uint256 entry = entries.row(i);
            uint256 account = entry.account();
            if (account >= known && account != COMMUNITY) revert UnknownAccount();
            if (account < least) revert AccountsOutOfOrder();
            least = account + 1;
            sumMicro += entry.amountMicro();
        }
        _append(number, index, entries, sumMicro, window, false);
    }

    /// @dev Keeps periods in order of time, so that no interval is billed twice.
    function _insert(uint40 start, uint40 end) private {
        uint40 later = 0;
        uint40 earlier = lastPeriod;
        while (earlier > start) {
            (later, earlier) = (earlier, _periods[earlier].previous);
        }
        if (_periods[earlier].end > start || (later != 0 && later < end)) revert Overlap();
        _periods[start].previous = earlier;
        if (later == 0) lastPeriod = start;
        else _periods[later].previous = start;
    }

    function _pendingPeriod(uint32 number) private view returns (Batch storage batch) {
        batch = _batches[number];
        if (batch.state != State.Pending || batch.kind != Kind.Period) revert NotPending();
    }

    function _start(Batch storage batch) private view returns (uint40) {
        return uint40(uint256(batch.subject));
    }

    function _hash(Rules memory rules) private pure returns (bytes32) {
        return keccak256(abi.encode(rules));
    }
}
// slither-disable-end timestamp
