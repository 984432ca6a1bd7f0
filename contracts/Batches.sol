// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Register} from "./Register.sol";
import {Conflict, Duplicate, Fault, Invalid} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";

// A block's maker can shift its time by seconds, and a window lasts hours or days.
// slither-disable-start timestamp

/// @title Batches
/// @notice Lists of amounts that sum to zero: posted in chunks, open to challenge for a window, then applied.
/// @dev Only each chunk's hash is stored. The entries are in the `Posted` events, so anyone can finalise.
abstract contract Batches is Register {
    using Entries for bytes;
    using Entries for uint256;

    enum Kind {
        Period,
        Transfer,
        Compensation
    }

    enum State {
        None,
        Posting,
        Pending,
        Applying,
        Final,
        Voided
    }

    /// @dev `digest` only lets a retry be told from other content. `chunkSize` is in entries.
    struct Header {
        bytes32 digest;
        uint32 revision;
        uint32 count;
        uint32 chunkSize;
    }

    struct Batch {
        bytes32 subject;
        bytes32 root;
        Header header;
        Kind kind;
        State state;
        Fault fault;
        bool objected;
        bool approved;
        // The final batch of an earlier revision, which this one undoes.
        uint32 replaces;
        uint32 posted;
        uint32 applied;
        uint32 openDemands;
        uint40 deadline;
        uint48 firstBlock;
        uint48 lastBlock;
        int128 sumMicro;
    }

    struct Subject {
        uint32 latest;
        uint32 settled;
        mapping(uint32 revision => uint32 batch) ofRevision;
    }

    /// @dev A challenge carries one chunk, so this bounds its cost.
    uint256 private constant MAX_CHUNK_SIZE = 256;

    /// @notice The challenge window in seconds. No one can shorten it.
    // Not immutable, so that every deployment has the same code, which clients check by its hash.
    // slither-disable-next-line immutable-states
    uint32 public window;
    uint32 public batchCount;

    mapping(uint32 number => Batch) internal _batches;
    mapping(uint32 number => mapping(uint256 index => bytes32 hash)) internal _chunks;
    mapping(Kind kind => mapping(bytes32 id => Subject)) internal _subjects;

    event Opened(uint32 indexed batch, Kind kind, bytes32 indexed subject, uint32 revision, bytes32 root);
    event Posted(uint32 indexed batch, uint32 index, bytes entries);
    event Proposed(uint32 indexed batch, uint40 deadline);
    event Voided(uint32 indexed batch, Fault fault);
    event Objection(uint32 indexed batch, uint32 indexed account);
    event Approved(uint32 indexed batch);
    event Applied(uint32 indexed batch, uint32 step);
    event Finalised(uint32 indexed batch, uint32 replaces);

    error NotZeroSum();
    error StaleRevision();
    error NotPosting();
    error NotPending();
    error WrongChunk();
    error WindowOpen();
    error WindowClosed();
    error DemandsOpen();
    error Objected();

    /// @notice Opens a batch that the contract cannot recompute, such as the shared battery's profit.
    function openTransfer(bytes32 id, Header calldata header) external onlyRole(OPERATOR_ROLE) {
        _open(Kind.Transfer, id, 0, header);
    }

    /// @notice Holds a transfer back until the administrator approves it.
    function objectTo(uint32 number, uint32 account) external {
        if (!_speaksFor(account)) revert NotYourAccount();
        Batch storage batch = _batches[number];
        if (batch.objected) revert Duplicate();
        _requireWindowOpen(batch);
        if (batch.kind != Kind.Transfer) revert Invalid();
        batch.objected = true;
        emit Objection(number, account);
    }

    function approve(uint32 number) external onlyRole(DEFAULT_ADMIN_ROLE) {
        Batch storage batch = _batches[number];
        if (batch.approved) revert Duplicate();
        if (batch.state != State.Pending) revert NotPending();
        if (!batch.objected) revert Invalid();
        batch.approved = true;
        emit Approved(number);
    }

    /// @notice Takes back a batch that is not final. For its proposer's role.
    function withdraw(uint32 number) external {
        Batch storage batch = _batches[number];
        _checkRole(batch.kind == Kind.Compensation ? DNO_ROLE : OPERATOR_ROLE);
        if (batch.state == State.Voided) revert Duplicate();
        if (!_isOpen(batch)) revert NotPending();
        _void(number, Fault.Withdrawn);
    }

    /// @notice Applies one chunk: first those of the batch being replaced, reversed, then the batch's own.
    /// @dev The first step makes the batch irrevocable, and the last makes it show in `balancesOf`.
    function finalise(uint32 number, uint32 step, bytes calldata entries) external {
        Batch storage batch = _batches[number];
        if (step < batch.applied) revert Duplicate();
        if (batch.state != State.Applying) _beginApplying(number, batch);
        uint256 undoing = batch.replaces == 0 ? 0 : _chunkCount(_batches[batch.replaces]);
        bytes32 expected = step < undoing ? _chunks[batch.replaces][step] : _chunks[number][step - undoing];
        if (step != batch.applied || keccak256(entries) != expected) revert WrongChunk();

        int96 sign = step < undoing ? int96(-1) : int96(1);
        uint256 count = entries.length / Entries.SIZE;
        for (uint256 i = 0; i < count; ++i) {
            uint256 entry = entries.row(i);
            _credit(entry.account(), sign * entry.amountMicro(), number);
        }
        emit Applied(number, step);
        if (++batch.applied == undoing + _chunkCount(batch)) {
            batch.state = State.Final;
            applying = 0;
            _subjects[batch.kind][batch.subject].settled = number;
            emit Finalised(number, batch.replaces);
        }
    }

    function batchOf(uint32 number) external view returns (Batch memory) {
        return _batches[number];
    }

    /// @notice A subject's latest batch, its batch in force, and the latest batch of one revision. Zero for none.
    function subjectOf(Kind kind, bytes32 id, uint32 revision)
        external
        view
        returns (uint32 latest, uint32 settled, uint32 ofRevision)
    {
        Subject storage subject = _subjects[kind][id];
        return (subject.latest, subject.settled, subject.ofRevision[revision]);
    }

    function _open(Kind kind, bytes32 id, bytes32 root, Header calldata header) internal returns (uint32 number) {
        if (header.count == 0 || header.chunkSize == 0 || header.chunkSize > MAX_CHUNK_SIZE) revert Invalid();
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
    function _expect(Batch storage batch, uint32 index, bytes calldata entries) internal view returns (uint256 count) {
        if (batch.state != State.Posting) revert NotPosting();
        count = Math.min(batch.header.chunkSize, batch.header.count - batch.posted);
        if (index * batch.header.chunkSize != batch.posted || entries.length != count * Entries.SIZE) {
            revert WrongChunk();
        }
    }

    /// @dev The window starts with the last chunk, so that members have all of it to read the whole batch.
    function _append(uint32 number, uint32 index, bytes memory entries, int256 sumMicro, uint32 wait)
        internal
        returns (bool complete)
    {
        Batch storage batch = _batches[number];
        _chunks[number][index] = keccak256(entries);
        batch.posted += uint32(entries.length / Entries.SIZE);
        batch.sumMicro += int128(sumMicro);
        batch.lastBlock = uint48(block.number);
        emit Posted(number, index, entries);
        // These count entries, which no outsider can add to.
        // slither-disable-next-line incorrect-equality
        complete = batch.posted == batch.header.count;
        if (complete) {
            if (batch.sumMicro != 0) revert NotZeroSum();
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

    function _beginApplying(uint32 number, Batch storage batch) private {
        if (batch.state != State.Pending) revert NotPending();
        if (block.timestamp < batch.deadline) revert WindowOpen();
        if (batch.openDemands > 0) revert DemandsOpen();
        if (batch.objected && !batch.approved) revert Objected();
        if (applying != 0) revert Busy();
        batch.state = State.Applying;
        applying = number;
    }

    function _chunkCount(Batch storage batch) private view returns (uint256) {
        return Math.ceilDiv(batch.header.count, batch.header.chunkSize);
    }
}
// slither-disable-end timestamp
