// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {BitMaps} from "@openzeppelin/contracts/utils/structs/BitMaps.sol";
import {Auditor} from "./Auditor.sol";
import {Batches} from "./Batches.sol";
import {Allocation, Conflict, Duplicate, Evidence, Fault, Invalid, PAGE_INTERVALS, Roots, Rules} from "./Types.sol";
import {Entries} from "./libraries/Entries.sol";

// A block's maker can shift its time by seconds, and a schedule is committed hours ahead.
// slither-disable-start timestamp

/// @title Periods
/// @notice A period's life: committed, attested, proposed, challenged. A period is named by its start in Unix time.
abstract contract Periods is Batches {
    using BitMaps for BitMaps.BitMap;
    using Entries for bytes;
    using Entries for uint256;

    struct Period {
        bytes32 termsRoot;
        // The hash of the parties' accounts, in the order of the trees' leaves.
        bytes32 roster;
        Rules rules;
        uint40 end;
        // The period before this one in time.
        uint40 previous;
        uint40 committedAt;
        uint32 attestations;
    }

    uint256 private constant PPM = 1_000_000;

    // Not immutable, so that every deployment has the same code, which clients check by its hash.
    // slither-disable-start immutable-states
    Auditor public auditor;
    /// @notice False on a ledger that replays the past.
    bool public timed;
    // slither-disable-end immutable-states
    uint40 public lastPeriod;

    mapping(uint40 start => Period) private _periods;
    mapping(uint40 start => mapping(uint32 revision => bytes32 root)) public readingsRoots;
    mapping(bytes32 roster => BitMaps.BitMap) private _listed;
    mapping(uint32 batch => bytes32 roster) private _rosterSoFar;
    mapping(uint32 batch => mapping(uint256 account => BitMaps.BitMap pages)) private _demanded;
    mapping(uint32 batch => mapping(uint256 account => BitMaps.BitMap pages)) private _answered;

    event Committed(uint40 indexed start, uint40 end, bytes32 termsRoot);
    event Attested(uint40 indexed start, uint32 revision, bytes32 readingsRoot);
    event Demanded(uint32 indexed batch, uint32 indexed account, uint32 page);
    event Answered(uint32 indexed batch, uint32 indexed account, uint32 page);

    error TooLate();
    error TooEarly();
    error Overlap();
    error NotCommitted();
    error NotAttested();
    error WrongRoster();
    error NothingWrong();

    /// @notice Fixes the plan, the prices and the parties for good. A schedule must come before delivery.
    /// @dev A member who is left out is refused here. Were that left to a challenge, the terms would have to be
    /// replaceable, and an operator could leave someone out in order to choose new ones once it knew the readings.
    function commit(uint40 start, uint40 end, Rules calldata rules, bytes32 termsRoot, uint32[] calldata accounts)
        external
        onlyRole(OPERATOR_ROLE)
    {
        if (start == 0 || end <= start || rules.intervals == 0 || rules.lossPpm >= PPM) revert Invalid();
        if (accounts.length == 0 || accounts.length != rules.parties) revert Invalid();
        bytes32 roster = _enrol(accounts);
        Period storage period = _periods[start];
        if (period.end != 0) {
            bool same = period.end == end && period.termsRoot == termsRoot && period.roster == roster;
            if (same && _same(period.rules, rules)) revert Duplicate();
            revert Conflict();
        }
        _insert(start, end);
        _requireEveryone(_listed[roster], start, end);
        if (timed && rules.allocation == Allocation.Scheduled && block.timestamp > start) revert TooLate();
        (period.termsRoot, period.roster, period.rules, period.end) = (termsRoot, roster, rules, end);
        period.committedAt = uint40(block.timestamp);
        emit Committed(start, end, termsRoot);
    }

    /// @notice Vouches for the readings of the parties in `roster`. A new revision voids an open proposal.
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

    /// @notice Opens the batch of a period's totals, on its latest readings.
    function openPeriod(uint40 start, bytes32 detailRoot, Header calldata header) external onlyRole(OPERATOR_ROLE) {
        Period storage period = _periods[start];
        if (header.revision >= period.attestations) revert NotAttested();
        if (header.count != period.rules.parties) revert WrongRoster();
        // Opening comes first, so that the retry of an earlier revision is still recognised.
        _open(Kind.Period, bytes32(uint256(start)), detailRoot, header);
        if (header.revision + 1 != period.attestations) revert StaleRevision();
    }

    /// @notice Posts the next chunk of a period's totals or of a transfer.
    function post(uint32 number, uint32 index, bytes calldata entries) external onlyRole(OPERATOR_ROLE) {
        if (_chunks[number][index] == keccak256(entries)) revert Duplicate();
        Batch storage batch = _batches[number];
        if (batch.kind == Kind.Compensation) revert Invalid();
        uint256 count = _expect(batch, index, entries);
        uint256 accounts = accountCount;
        bytes32 roster = _rosterSoFar[number];
        int256 sumMicro = 0;
        for (uint256 i = 0; i < count; ++i) {
            uint256 entry = entries.row(i);
            if (entry.account() >= accounts) revert UnknownAccount();
            roster = Entries.fold(roster, entry.account());
            sumMicro += entry.amountMicro();
        }
        if (!_append(number, index, entries, sumMicro, window)) {
            _rosterSoFar[number] = roster;
        } else if (batch.kind == Kind.Period && roster != _periods[_start(batch)].roster) {
            revert WrongRoster();
        }
    }

    /// @notice Shows a page of a party's bill. If it is wrong the proposal is void; if right, it answers a demand.
    /// @dev Open to anyone who holds the page, for as long as the proposal is not final.
    /// @param entries The chunk that holds the party's entry.
    function challenge(uint32 number, bytes calldata entries, Evidence calldata shown) external {
        Batch storage batch = _pendingPeriod(number);
        if (keccak256(entries) != _chunks[number][shown.position / batch.header.chunkSize]) revert WrongChunk();
        uint256 entry = entries.row(shown.position % batch.header.chunkSize);
        Period storage period = _periods[_start(batch)];
        Roots memory roots = Roots(period.termsRoot, readingsRoots[_start(batch)][batch.header.revision], batch.root);
        Fault fault = auditor.audit(period.rules, roots, entry, shown);
        if (fault != Fault.None) {
            _void(number, fault);
            return;
        }
        uint256 account = entry.account();
        if (!_demanded[number][account].get(shown.page)) revert NothingWrong();
        if (_answered[number][account].get(shown.page)) revert Duplicate();
        _answered[number][account].set(shown.page);
        --batch.openDemands;
        emit Answered(number, uint32(account), shown.page);
    }

    /// @notice Blocks finality until a page is shown through `challenge`. Once per page, so demands run out.
    /// @param asker The caller's account. It is `account` itself, unless that is a shared battery.
    function demand(uint32 number, uint32 account, uint32 page, uint32 asker) external {
        if (!_speaksFor(asker) || (asker != account && !_member(account).shared)) revert NotYourAccount();
        Batch storage batch = _pendingPeriod(number);
        if (_demanded[number][account].get(page)) revert Duplicate();
        _requireWindowOpen(batch);
        Period storage period = _periods[_start(batch)];
        if (!_listed[period.roster].get(account) || page * PAGE_INTERVALS >= period.rules.intervals) revert Invalid();
        _demanded[number][account].set(page);
        ++batch.openDemands;
        emit Demanded(number, account, page);
    }

    function periodOf(uint40 start) external view returns (Period memory) {
        return _periods[start];
    }

    /// @dev Names a list of distinct members by its hash. Each list is checked and indexed once.
    function _enrol(uint32[] calldata accounts) private returns (bytes32 roster) {
        for (uint256 i = 0; i < accounts.length; ++i) {
            roster = Entries.fold(roster, accounts[i]);
        }
        BitMaps.BitMap storage listed = _listed[roster];
        if (listed.get(accounts[0])) return roster;
        uint256 known = accountCount;
        for (uint256 i = 0; i < accounts.length; ++i) {
            uint32 account = accounts[i];
            if (account < FIRST_MEMBER || account >= known) revert UnknownAccount();
            if (listed.get(account)) revert WrongRoster();
            listed.set(account);
        }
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

    function _same(Rules memory one, Rules memory other) private pure returns (bool) {
        return keccak256(abi.encode(one)) == keccak256(abi.encode(other));
    }
}
// slither-disable-end timestamp
