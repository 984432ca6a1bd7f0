// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

// Those that both the ledger and its register raise. The interfaces hold the rest.

/// @notice This very request has taken effect before.
error Duplicate();
/// @notice The same id was used before with other content.
error Conflict();
error MalformedList();
error UnknownAccount();
error NotYourAccount();
error WrongRoster();
error NoPredecessor();
