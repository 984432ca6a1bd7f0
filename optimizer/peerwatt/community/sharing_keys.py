"""The keys that say who gets the community's energy."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from peerwatt.keys import Series, Table
from peerwatt.messages import message

Rounds = Annotated[int, Field(ge=1, le=100, strict=True)] | Literal["all"]
# Shares of a third may be written as 0.334.
MAX_SHARE_SUM = 1.001


def _share_is_a_fraction(share: Any) -> Any:
    if not isinstance(share, str) and not 0 <= share <= 1:
        raise ValueError(message("community_keys.share", share=share))
    return share


class MemberSharingKeys(Table):
    share: Annotated[Series, AfterValidator(_share_is_a_fraction)] | None = Field(
        None, description="Under `static` allocation, its part of any surplus. The shares sum to at most 1."
    )
    priority: Annotated[int, Field(ge=1, le=1000, strict=True)] | None = Field(
        None, description="Under `priority` allocation, 1 is served first. By default it comes last."
    )
