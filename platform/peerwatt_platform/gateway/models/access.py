"""Roles, invitations and tokens."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from peerwatt_platform.gateway.models.base import Body, Line, Name, View

Role = Literal["operator", "member", "meter_authority", "dno", "monitor", "auditor"]
# What a token may do of all that its role may. `SCOPES` in the routes' common.py lists the operations.
Scope = Literal["full", "device", "prices", "site_meter"]
# The narrow scopes that each role may give its tokens.
NARROW_SCOPES: dict[Role, tuple[Scope, ...]] = {
    "member": ("device", "prices"),
    "operator": ("site_meter",),
    "meter_authority": ("site_meter",),
}


class Identity(View):
    role: Role
    member: str | None
    token_id: str
    scope: Scope = "full"


class InvitationRequest(Body):
    role: Role = "member"
    member: Name | None = None
    label: Line = ""
    holder: Line = Field("", description="The person's name, which tells people in one role apart.")
    valid_hours: Annotated[int, Field(ge=1, le=24 * 90)] = 24 * 14

    @model_validator(mode="after")
    def _members_are_named(self) -> Self:
        if (self.role == "member") != (self.member is not None):
            raise ValueError("give 'member' for the role member, and for no other")
        return self


class Invitation(View):
    """Shown once. The code stands after the link's `#`, so opening the link does not spend it."""

    id: str
    role: Role
    member: str | None
    code: str
    link: str
    expires: datetime


class Redemption(Body):
    code: Line


class TokenRequest(Body):
    label: Line = ""
    scope: Scope = Field(
        "full",
        description="full: all that the caller can do. For members also device: fetch plans, instructions and prices, "
        "and send forecasts and readings; and prices: read the price feed. For operator and meter authority also "
        "site_meter: send the site's live readings.",
    )


class NewToken(Identity):
    """Shown once. Send it as `Authorization: Bearer TOKEN`."""

    token: str


class Holder(Body):
    holder: Line


class Credential(View):
    """A token, or an invitation that is still open."""

    id: str
    kind: Literal["token", "invitation"]
    role: Role
    member: str | None
    label: str
    holder: str
    scope: Scope
    created: datetime
    expires: datetime | None
