"""What is held before billing, and what is on its way."""

from typing import Annotated, Literal

from pydantic import Field

from peerwatt_platform.gateway.models.base import Body, MessageView, Name

HoldKind = Literal["no_member", "outside_membership", "provisional", "unusual", "direction", "price"]


class Hold(MessageView):
    """Something that looks wrong. The automatic cycle does not bill its period until it is mended or accepted."""

    id: str = Field(description="It changes with the figures, so accepting one does not accept another.")
    kind: HoldKind
    month: str = Field(description="The billing period.")
    member: str | None = None
    reason: str
    remedy: str


class Acceptance(Body):
    ids: Annotated[list[Name], Field(min_length=1, max_length=10_000)]


class Progress(MessageView):
    """What a billing period waits for."""

    days_to_correct: int = Field(description="Settled days whose readings have changed since.")
    coming: list[str] = Field(description="What is still to happen before its next bill or correction, in order.")
    holds: list[Hold]
