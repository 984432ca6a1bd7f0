// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Batch, Fault, Header, Kind, Period, Rates, Rules} from "./Types.sol";

/// @title ILedger
/// @notice The books of one energy community. The contract holds no funds and cannot be upgraded.
/// Its roles, members and keys are in a second contract, which IRegister.sol documents.
///
/// Units. Money is in millionths of the currency, energy in Wh, and time in Unix seconds. A balance is what the
/// community owes an account, and all balances sum to zero in every block.
///
/// Accounts. 0 is the bank, 1 the DNO, 2 tax and 2^32 - 1 the community itself. Members count from 3.
///
/// Trust. The contract checks that each period's bills follow from its committed terms and attested readings. For the
/// rest it trusts
/// - the meter authority, for the readings and the official allocation, and that they are zero outside a membership;
/// - the operator, for each period's rules, plans, quotes, shares and ranks, who is a member and when, a member's
///   first key, and the record of bank payments;
/// - the DNO, for each fault's disturbance;
/// - the administrator, for the other roles, compensation rates, and ruling on objections;
/// - each member, to check its own bill within the window, and to stop a recovery of its key that it did not ask for;
/// - the chain, to include a member's transaction within the window, and for the time to within minutes.
///
/// Retries. A write that has taken effect before reverts with `Duplicate`, which a client treats as success.
interface ILedger {
    event Paid(bytes32 indexed id, uint32 indexed account, int64 amountMicro);
    event Opened(uint32 indexed batch, Kind kind, bytes32 indexed subject, uint32 revision, bytes32 root);
    event Posted(uint32 indexed batch, uint32 index);
    event Proposed(uint32 indexed batch, uint40 deadline);
    event Voided(uint32 indexed batch, Fault fault);
    event Objection(uint32 indexed batch, uint32 indexed account);
    event Approved(uint32 indexed batch, uint32 objections);
    event Applied(uint32 indexed batch, uint32 step);
    event Finalised(uint32 indexed batch, uint32 replaces);
    event Committed(uint40 indexed start, uint40 end, bytes32 termsRoot);
    event Attested(uint40 indexed start, uint32 revision, bytes32 readingsRoot);
    event Demanded(uint32 indexed batch, uint32 indexed account, uint32 page);
    event Answered(uint32 indexed batch, uint32 indexed account, uint32 page);
    event RatesSet(uint64 perMinuteMicro, uint64 perKwhMicro, uint64 perFaultMicro);
    event Anchored(bytes32 indexed id, bytes32 digest);

    error ZeroAmount();
    error ZeroDigest();

    error EmptyBatch();
    error ChunkSizeOutOfRange();
    error WrongKind();
    error WrongChunk();
    error AccountsOutOfOrder();
    error NotZeroSum();
    error StaleRevision();
    error NotPosting();
    error NotPending();
    error WindowOpen();
    error WindowClosed();
    error DemandsOpen();
    error NotConcerned();
    error NoSuchObjection();
    error Objected();
    /// @notice Another batch is final but only partly applied. Anyone can finish it.
    error Busy();

    error EmptyPeriod();
    error LossOutOfRange();
    error Overlap();
    error TooLate();
    error TooEarly();
    error NotCommitted();
    error NotAttested();
    error NoSuchPage();
    error NothingWrong();

    error FaultsHaveNoRevisions();
    error WrongWeight();

    error BelongsToPredecessor();

    // Payments

    /// @notice The operator records a bank payment. It takes effect at once, and cannot be objected to.
    /// @param id A keyed hash of the payment's reference. Each counts once.
    /// @param amountMicro Positive when the account's holder paid in.
    function pay(bytes32 id, uint32 account, int64 amountMicro) external;

    // Periods

    /// @notice The operator fixes a period's parties, plan and prices for good.
    /// @dev Terms with a plan must come before `start`. A member who is left out is refused here. Were that left to a
    /// challenge, the terms would have to be replaceable, and an operator could leave someone out in order to choose
    /// new ones once it knew the readings.
    /// @param start Names the period. Periods cannot overlap.
    /// @param termsRoot The root of each party's plan and quotes, as Auditor.sol lays them out.
    /// @param accounts 4 big-endian bytes for each party, in the order of the leaves: all who are members for any part
    /// of the period, and no others.
    function commit(uint40 start, uint40 end, Rules calldata rules, bytes32 termsRoot, bytes calldata accounts) external;

    /// @notice The meter authority vouches for a period's readings, once it has ended.
    /// @param revision Counts from zero. A new one voids an open proposal.
    /// @param roster The period's, so that the authority also vouches for whose readings they are.
    /// @param readingsRoot Covers import and export apart, and the official allocation where the rules bill it.
    function attest(uint40 start, uint32 revision, bytes32 roster, bytes32 readingsRoot) external;

    /// @notice The operator opens the batch of a period's totals, on its latest readings.
    /// @param detailRoot The root of every party's lines, as Auditor.sol lays them out.
    /// @param header At most 64 chunks, so that a demand can always search them within a block.
    function openPeriod(uint40 start, bytes32 detailRoot, Header calldata header) external;

    /// @notice Anyone shows a page of a party's bill. If wrong it voids the proposal; if right, it answers a demand.
    /// @dev It counts for as long as the proposal is not final, and makes the page public.
    /// @param position The party's place in the period.
    /// @param page Counts hundreds of intervals, from zero.
    /// @param evidence An `Evidence` of that position and page, ABI-encoded. Only the auditor reads it.
    function challenge(uint32 number, uint32 position, uint32 page, bytes calldata evidence) external;

    /// @notice Within the window, a party blocks finality until a page is shown through `challenge`.
    /// @dev Once for each page, so demands run out.
    /// @param asker The caller's account, a party to the period. It is `account`, unless that is a shared battery.
    function demand(uint32 number, uint32 account, uint32 page, uint32 asker) external;

    // Batches

    /// @notice The operator opens a batch that the contract cannot recompute, such as fees or VAT.
    /// @param id Names the transfer through its revisions. A revision gives the whole amounts anew.
    function openTransfer(bytes32 id, Header calldata header) external;

    /// @notice The operator posts the next chunk of a period's totals or of a transfer. The last opens the window.
    /// @param entries As Entries.sol lays them out. A period's follow its roster, and a transfer's ascend by account.
    /// They sum to zero, unless the period's rules keep a margin; a challenge of the last page checks that.
    function post(uint32 number, uint32 index, bytes calldata entries) external;

    /// @notice Within the window, holds a transfer or a carry back until the administrator overrules this objection.
    /// @param account The caller's. It has not left, or the batch or the one that it replaces names it.
    function objectTo(uint32 number, uint32 account) external;

    /// @notice The administrator overrules objections.
    /// @param objections How many it has seen. Any that came after those still holds the batch back.
    function approve(uint32 number, uint32 objections) external;

    /// @notice The proposer's role takes back a batch that is not final.
    function withdraw(uint32 number) external;

    /// @notice Anyone applies a chunk: first those of the batch being replaced, reversed, then the batch's own.
    /// @dev The first step makes the batch irrevocable, and the last makes it show in `balancesOf`.
    /// @param step Counts from zero.
    function finalise(uint32 number, uint32 step) external;

    // Compensation

    /// @notice The administrator sets the rates for faults reported from now on.
    function setRates(Rates calldata next) external;

    /// @notice The DNO opens a fault's batch. A fault is paid once.
    /// @param weightMicro The sum over the members of what their minutes and lost energy are worth. The first chunk
    /// cannot be divided without it, and the last chunk checks it.
    function openFault(bytes32 id, uint64 weightMicro, Header calldata header) external;

    /// @notice The DNO attests minutes and lost milli-Wh. The contract fills in the amounts, and debits the DNO's row.
    /// @dev The payer is the one who attests, so the batch has no window.
    function postDisturbance(uint32 number, uint32 index, bytes calldata entries) external;

    // Moving from version 1

    /// @notice The operator opens a batch of the predecessor's balances.
    /// @dev Its periods can still be finished and corrected there, so later revisions carry what has changed. Those
    /// pass the window and take objections, since the predecessor guards its members less well. Only a carry that is
    /// this contract's very first batch has no window.
    function openCarry(uint32 revision) external;

    /// @notice The operator has the next chunk of a carry filled in. The contract reads the amounts itself.
    function postCarry(uint32 number, uint32 index) external;

    // Documents

    /// @notice The operator fixes the salted digest of a document, such as a run's list of files, for good.
    function anchor(bytes32 id, bytes32 digest) external;

    // Views of one account

    /// @notice The sum of an account's bank payments on this contract.
    function paymentsOf(uint32 account) external view returns (int256 amountMicro);

    /// @notice A batch shows in all of these or in none.
    function balancesOf(uint32[] calldata accounts) external view returns (int256[] memory balancesMicro);

    /// @notice An account's entry in a batch, as far as that is posted.
    /// @param hint A position to try first, which spares the search through a period.
    function entryOf(uint32 number, uint32 account, uint32 hint)
        external
        view
        returns (bool listed, uint256 position, bytes32 entry);

    // Views of the whole

    /// @notice Everyone's entries in one chunk of a batch.
    function chunkOf(uint32 number, uint32 index) external view returns (bytes memory entries);

    function batchOf(uint32 number) external view returns (Batch memory);

    /// @notice A byte for each batch from `first` on, up to `limit` of them: 16 × kind + state.
    function outline(uint32 first, uint32 limit) external view returns (bytes memory);

    /// @notice A subject's latest batch, its batch in force, and the latest batch of one revision. Zero for none.
    /// @param id For a period, its start.
    function subjectOf(Kind kind, bytes32 id, uint32 revision)
        external
        view
        returns (uint32 latest, uint32 settled, uint32 ofRevision);

    /// @notice The digest that is anchored under an id, or zero.
    function anchors(bytes32 id) external view returns (bytes32 digest);

    function periodOf(uint40 start) external view returns (Period memory);
}
