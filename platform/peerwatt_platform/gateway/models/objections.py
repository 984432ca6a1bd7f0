"""Objections to a bill or to a batch on the ledger, and the rulings on them."""

from datetime import datetime

from pydantic import Field

from peerwatt_platform.gateway.models.base import Body, Paragraph, View


class ObjectionRequest(Body):
    reason: Paragraph = Field("", description="What is wrong. Only the operator sees it.")


class RulingRequest(Body):
    ruling: Paragraph = Field("", description="What was found or mended. Each member who objected sees it.")


class Objection(View):
    """It holds up its period's bill until it is `ruled` on."""

    member: str
    month: str
    raised: datetime
    reason: str
    ruled: datetime | None
    ruling: str


class ObjectedBatch(View):
    """A batch on the ledger that belongs to no bill, such as the old contract's balances, and that members hold up."""

    batch: int
    kind: str
    members: list[str]
    objections: int = Field(description="How many there have been. A ruling must name this number.")


class BatchRuling(Body):
    seen: int = Field(ge=1, lt=2**32, description="The batch's `objections`, so that no later one is overruled unseen.")
    uphold: bool = Field(False, description="Withdraw the batch, instead of letting it stand.")
