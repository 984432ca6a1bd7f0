// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Balances} from "./Balances.sol";
import {Conflict, Duplicate} from "./Errors.sol";
import {ILedger} from "./ILedger.sol";
import {Batch, Fault, Header, Kind, State} from "./Types.sol";
import {ADMINISTRATOR_ROLE, COMMUNITY, DNO_ROLE, OPERATOR_ROLE} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";

// A block's maker can shift its time by seconds, and a window lasts hours or days.
// slither-disable-start timestamp

/// @title Batches
/// @notice Lists of amounts: posted in chunks, open to dispute for a window, then applied.
abstract contract Batches is Balances {
    using Entries for bytes;
    using Entries for uint256;

    struct Subject {
        uint32 latest;
        uint32 settled;
        mapping(uint32 revision => uint32 batch) ofRevision;
    }

    /// @dev Bounds the gas of each step.
    uint32 internal constant MAX_CHUNK_SIZE = 256;
    /// @dev A successor's batches are numbered from above this, so that a number names one batch on either contract.
    uint32 internal constant PREDECESSORS_BATCHES = 1_000_000;

    /// @notice The challenge window in seconds. No one can shorten it.
    // Not immutable, so that every deployment has the same code, which clients check by its hash.
    // slither-disable-next-line immutable-states
    uint32 public window;
    /// @notice The latest batch's number.
    uint32 public batchCount;

    mapping(uint32 number => Batch) internal _batches;
    mapping(uint32 number => mapping(uint256 index => address chunk)) internal _chunks;
    mapping(Kind kind => mapping(bytes32 id => Subject)) internal _subjects;
    // By key as well, so that the operator cannot use up the objection of a member who is about to get a key.
    mapping(uint32 number => mapping(uint32 account => mapping(address key => bool))) private _objected;

    /// @inheritdoc ILedger
    function openTransfer(bytes32 id, Header calldata header) external onlyRole(OPERATOR_ROLE) {
        _open(Kind.Transfer, id, 0, header);
    }

    /// @inheritdoc ILedger
    function objectTo(uint32 number, uint32 account) external {
        _requireVoice(account);
        if (_objected[number][account][msg.sender]) revert Duplicate();
        Batch storage batch = _batches[number];
        _requireWindowOpen(batch);
        if (batch.kind != Kind.Transfer && batch.kind != Kind.Carry) revert WrongKind();
        // A date of leaving is the operator's word, so it never silences someone whose balance is at stake.
        if (register.hasLeft(account) && !_lists(number, account) && !_lists(batch.replaces, account)) {
            revert NotConcerned();
        }
        _objected[number][account][msg.sender] = true;
        ++batch.objections;
        emit Objection(number, account);
    }

    /// @inheritdoc ILedger
    function approve(uint32 number, uint32 objections) external onlyRole(ADMINISTRATOR_ROLE) {
        Batch storage batch = _batches[number];
        if (objections != 0 && objections <= batch.overruled) revert Duplicate();
        if (batch.state != State.Pending) revert NotPending();
        if (objections == 0 || objections > batch.objections) revert NoSuchObjection();
        batch.overruled = objections;
        emit Approved(number, objections);
    }

    /// @inheritdoc ILedger
    function withdraw(uint32 number) external {
        Batch storage batch = _batches[number];
        _checkRole(batch.kind == Kind.Compensation ? DNO_ROLE : OPERATOR_ROLE);
        if (batch.state == State.Voided) revert Duplicate();
        if (!_isOpen(batch)) revert NotPending();
        _void(number, Fault.Withdrawn);
    }

    /// @inheritdoc ILedger
    function finalise(uint32 number, uint32 step) external {
        Batch storage batch = _batches[number];
        if (step < batch.applied) revert Duplicate();
        if (batch.state != State.Applying) _beginApplying(number, batch);
        if (step != batch.applied) revert WrongChunk();
        Batch storage replaced = _batches[batch.replaces];
        uint256 undoing = batch.replaces == 0 ? 0 : _chunkCount(replaced);
        bytes memory entries = (step < undoing ? _chunks[batch.replaces][step] : _chunks[number][step - undoing]).code;

        int96 sign = step < undoing ? int96(-1) : int96(1);
        uint256 count = entries.length / Entries.SIZE;
        for (uint256 i = 0; i < count; ++i) {
            uint256 entry = entries.row(i);
            if (entry.amountMicro() != 0) _credit(entry.account(), sign * entry.amountMicro(), number);
        }
        emit Applied(number, step);
        if (++batch.applied == undoing + _chunkCount(batch)) {
            int96 marginMicro = SafeCast.toInt96(replaced.sumMicro - batch.sumMicro);
            if (marginMicro != 0) _credit(COMMUNITY, marginMicro, number);
            batch.state = State.Final;
            applying = 0;
            _subjects[batch.kind][batch.subject].settled = number;
            emit Finalised(number, batch.replaces);
        }
    }

    /// @inheritdoc ILedger
    function batchOf(uint32 number) external view returns (Batch memory) {
        return _batches[number];
    }

    /// @inheritdoc ILedger
    function chunkOf(uint32 number, uint32 index) external view returns (bytes memory) {
        return _chunks[number][index].code;
    }

    /// @inheritdoc ILedger
    function entryOf(uint32 number, uint32 account, uint32 hint) external view returns (bool, uint256, bytes32) {
        (bool listed, uint256 position) = (true, hint);
        if (hint >= _batches[number].posted || _row(number, hint).account() != account) {
            (listed, position) = _find(number, account);
        }
        return (listed, position, listed ? bytes32(_row(number, position)) : bytes32(0));
    }

    /// @inheritdoc ILedger
    function outline(uint32 first, uint32 limit) external view returns (bytes memory found) {
        found = new bytes(Math.min(limit, Math.saturatingSub(uint256(batchCount) + 1, first)));
        for (uint32 i = 0; i < found.length; ++i) {
            Batch storage batch = _batches[first + i];
            found[i] = bytes1((uint8(batch.kind) << 4) | uint8(batch.state));
        }
    }

    /// @inheritdoc ILedger
    function subjectOf(Kind kind, bytes32 id, uint32 revision) external view returns (uint32, uint32, uint32) {
        Subject storage subject = _subjects[kind][id];
        return (subject.latest, subject.settled, subject.ofRevision[revision]);
    }

    function _open(Kind kind, bytes32 id, bytes32 root, Header memory header) internal returns (uint32 number) {
        if (header.count == 0) revert EmptyBatch();
        if (header.chunkSize == 0 || header.chunkSize > MAX_CHUNK_SIZE) revert ChunkSizeOutOfRange();
        Subject storage subject = _subjects[kind][id];
        Batch storage batch = _batches[subject.ofRevision[header.revision]];
        if (batch.state != State.None && batch.state != State.Voided) {
            if (batch.header.digest == header.digest && batch.root == root) revert Duplicate();
            revert Conflict();
        }
        Batch storage latest = _batches[subject.latest];
        if (header.revision < latest.header.revision) revert StaleRevision();
        if (latest.state == State.Applying) revert Busy();
        if (_isOpen(latest)) _void(subject.latest, Fault.Superseded);

        if (batchCount == PREDECESSORS_BATCHES) register.requireSuccessor(address(this));
        number = ++batchCount;
        subject.latest = number;
        subject.ofRevision[header.revision] = number;
        batch = _batches[number];
        (batch.subject, batch.root, batch.header) = (id, root, header);
        (batch.kind, batch.state, batch.replaces) = (kind, State.Posting, subject.settled);
        batch.firstBlock = uint48(block.number);
        emit Opened(number, kind, id, header.revision, root);
    }

    /// @dev Checks that this is the next chunk, and returns its number of entries.
    function _expect(Batch storage batch, uint32 index) internal view returns (uint256) {
        if (batch.state != State.Posting) revert NotPosting();
        if (uint256(index) * batch.header.chunkSize != batch.posted) revert WrongChunk();
        return Math.min(batch.header.chunkSize, batch.header.count - batch.posted);
    }

    /// @dev The window starts with the last chunk, so that members have all of it to read the whole batch.
    /// @param margin Whether the entries may sum to other than zero.
    function _append(uint32 number, uint32 index, bytes memory entries, int256 sumMicro, uint32 wait, bool margin)
        internal
        returns (bool complete)
    {
        Batch storage batch = _batches[number];
        _chunks[number][index] = entries.keep(bytes32((uint256(number) << 32) | index));
        batch.posted += uint32(entries.length / Entries.SIZE);
        batch.sumMicro += int128(sumMicro);
        batch.lastBlock = uint48(block.number);
        emit Posted(number, index);
        // These count entries, which no outsider can add to.
        // slither-disable-next-line incorrect-equality
        complete = batch.posted == batch.header.count;
        if (complete) {
            if (batch.sumMicro != 0 && !margin) revert NotZeroSum();
            batch.state = State.Pending;
            batch.deadline = uint40(block.timestamp) + wait;
            emit Proposed(number, batch.deadline);
        }
    }

    function _void(uint32 number, Fault fault) internal {
        (_batches[number].state, _batches[number].fault) = (State.Voided, fault);
        emit Voided(number, fault);
    }

    function _isOpen(Batch storage batch) internal view returns (bool) {
        return batch.state == State.Posting || batch.state == State.Pending;
    }

    function _requireWindowOpen(Batch storage batch) internal view {
        if (batch.state != State.Pending) revert NotPending();
        if (block.timestamp >= batch.deadline) revert WindowClosed();
    }

    /// @dev The position must be posted.
    function _row(uint32 number, uint256 position) internal view returns (uint256) {
        uint256 size = _batches[number].header.chunkSize;
        bytes memory entries = _chunks[number][position / size].code;
        return entries.row(position % size);
    }

    function _lists(uint32 number, uint32 account) internal view returns (bool listed) {
        (listed,) = _find(number, account);
    }

    /// @dev Where accounts ascend, the one chunk to look through is found by halving.
    function _find(uint32 number, uint32 account) private view returns (bool listed, uint256 position) {
        Batch storage batch = _batches[number];
        if (batch.posted == 0) return (false, 0);
        uint256 size = batch.header.chunkSize;
        (uint256 low, uint256 high) = (0, Math.ceilDiv(batch.posted, size));
        while (high - low > 1 && (batch.kind == Kind.Transfer || batch.kind == Kind.Carry)) {
            uint256 middle = Math.average(low, high);
            if (_row(number, middle * size).account() <= account) low = middle;
            else high = middle;
        }
        for (; low < high; ++low) {
            bytes memory entries = _chunks[number][low].code;
            uint256 count = entries.length / Entries.SIZE;
            for (uint256 i = 0; i < count; ++i) {
                if (entries.row(i).account() == account) return (true, low * size + i);
            }
        }
    }

    function _beginApplying(uint32 number, Batch storage batch) private {
        if (batch.state != State.Pending) revert NotPending();
        if (block.timestamp < batch.deadline) revert WindowOpen();
        if (batch.openDemands > 0) revert DemandsOpen();
        if (batch.objections > batch.overruled) revert Objected();
        if (applying != 0) revert Busy();
        batch.state = State.Applying;
        applying = number;
    }

    function _chunkCount(Batch storage batch) private view returns (uint256) {
        return Math.ceilDiv(batch.header.count, batch.header.chunkSize);
    }
}
// slither-disable-end timestamp
