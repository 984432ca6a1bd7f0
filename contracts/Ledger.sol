// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Auditor} from "./Auditor.sol";
import {Compensation} from "./Compensation.sol";
import {Periods} from "./Periods.sol";
import {Invalid} from "./Types.sol";

/// @title Ledger
/// @notice The books of one energy community. It holds no funds and cannot be upgraded.
/// @dev It trusts
/// - the meter authority for the readings, and the DNO for each fault's disturbance;
/// - the operator for the plan, the quotes, the register and the record of bank payments;
/// - the administrator for roles, lost keys, compensation rates and disputed transfers;
/// - each member to check its own bill within the window.
contract Ledger is Periods, Compensation {
    uint256 public constant FORMAT = 1;

    string public currency;
    mapping(bytes32 id => bytes32 digest) public anchors;

    event Anchored(bytes32 indexed id, bytes32 digest);

    /// @dev The deployer is the first administrator.
    constructor(address operator, address meterAuthority, address dno, uint32 window_, bool timed_, string memory unit) {
        _grantRole(DEFAULT_ADMIN_ROLE, msg.sender);
        _grantRole(OPERATOR_ROLE, operator);
        _grantRole(METER_AUTHORITY_ROLE, meterAuthority);
        _grantRole(DNO_ROLE, dno);
        auditor = new Auditor();
        window = window_;
        timed = timed_;
        currency = unit;
    }

    /// @notice Fixes the salted digest of a document, such as a statement, for good.
    function anchor(bytes32 id, bytes32 digest) external onlyRole(OPERATOR_ROLE) {
        if (digest == 0) revert Invalid();
        _recordOnce(anchors, id, digest);
        emit Anchored(id, digest);
    }
}
