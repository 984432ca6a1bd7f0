// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IAccessControl} from "@openzeppelin/contracts/access/IAccessControl.sol";
import {Duplicate} from "./Errors.sol";
import {IRegister} from "./IRegister.sol";
import {ADMINISTRATOR_ROLE, METER_AUTHORITY_ROLE, OPERATOR_ROLE} from "./Types.sol";

/// @title Roles
/// @notice Four roles, with exactly one holder each. Events and the refusal are OpenZeppelin's, as in version 1.
abstract contract Roles is IRegister {
    mapping(bytes32 role => address holder) public holderOf;
    /// @notice Who may accept the administrator's role, or zero.
    address public nominee;

    modifier onlyRole(bytes32 role) {
        _checkRole(role);
        _;
    }

    /// @inheritdoc IRegister
    function setRole(bytes32 role, address holder) external onlyRole(ADMINISTRATOR_ROLE) {
        if (holderOf[role] == address(0)) revert UnknownRole();
        if (holder == address(0)) revert ZeroAddress();
        if (role != ADMINISTRATOR_ROLE) {
            if (holderOf[role] == holder) revert Duplicate();
            _handOver(role, holder);
            return;
        }
        address next = holder == msg.sender ? address(0) : holder;
        if (nominee == next) revert Duplicate();
        nominee = next;
        emit AdministratorNominated(next);
    }

    /// @inheritdoc IRegister
    function acceptAdministration() external {
        if (_holds(ADMINISTRATOR_ROLE)) revert Duplicate();
        if (msg.sender != nominee) revert NotNominated();
        nominee = address(0);
        _handOver(ADMINISTRATOR_ROLE, msg.sender);
    }

    function _handOver(bytes32 role, address holder) internal {
        if (holder == address(0)) revert ZeroAddress();
        address former = holderOf[role];
        holderOf[role] = holder;
        if (holderOf[OPERATOR_ROLE] == holder && holderOf[METER_AUTHORITY_ROLE] == holder) revert RolesMustDiffer();
        if (former != address(0)) emit IAccessControl.RoleRevoked(role, former, msg.sender);
        emit IAccessControl.RoleGranted(role, holder, msg.sender);
    }

    function _holds(bytes32 role) internal view returns (bool) {
        return holderOf[role] == msg.sender;
    }

    function _checkRole(bytes32 role) internal view {
        if (!_holds(role)) revert IAccessControl.AccessControlUnauthorizedAccount(msg.sender, role);
    }
}
