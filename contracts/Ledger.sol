// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Auditor} from "./Auditor.sol";
import {Compensation} from "./Compensation.sol";
import {ILedger} from "./ILedger.sol";
import {Periods} from "./Periods.sol";
import {Register} from "./Register.sol";
import {Succession} from "./Succession.sol";
import {Holders, Origin, Settings} from "./Types.sol";
import {OPERATOR_ROLE} from "./Types.sol";

/// @title Ledger
/// @notice The books of one energy community. ILedger.sol documents each function, and who is trusted for what.
contract Ledger is Periods, Compensation, Succession {
    uint256 public constant FORMAT = 2;

    string public currency;
    /// @inheritdoc ILedger
    mapping(bytes32 id => bytes32 digest) public anchors;

    /// @param auditor_ Deployed beforehand. A client checks its code by its hash, as it does this contract's.
    constructor(Auditor auditor_, Holders memory holders, Settings memory settings, Origin memory origin) {
        (auditor, register) = (auditor_, new Register(holders, settings.window, origin));
        (window, timed, currency) = (settings.window, settings.timed, settings.currency);
        if (origin.predecessor != address(0)) (opensAt, batchCount) = (origin.opensAt, PREDECESSORS_BATCHES);
    }

    /// @inheritdoc ILedger
    function anchor(bytes32 id, bytes32 digest) external onlyRole(OPERATOR_ROLE) {
        if (digest == 0) revert ZeroDigest();
        _recordOnce(anchors, id, digest);
        emit Anchored(id, digest);
    }
}
