"""Money that moves once per billing period, beside the trades."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from peerwatt.community.assets import SharedStorage
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.settlement.integers import PPM, split

STORAGE_SHARE = "storage_share"
GUARANTEE = "guarantee"
COMPENSATION = "compensation"
FEE, VAT = "fee", "vat"


@dataclass(frozen=True)
class Transfer:
    """One statement line per party named, positive when credited. The amounts sum to zero."""

    kind: str
    amounts_micro: dict[str, int]

    def __post_init__(self) -> None:
        if off_micro := sum(self.amounts_micro.values()):
            raise ValueError(f"the {self.kind} transfer is off by {off_micro} millionths")


def by_kind(transfers: Iterable[Transfer]) -> tuple[Transfer, ...]:
    """One transfer for each kind, in the order in which the kinds first come."""
    kinds: dict[str, dict[str, int]] = {}
    for transfer in transfers:
        amounts_micro = kinds.setdefault(transfer.kind, {})
        for party, amount_micro in transfer.amounts_micro.items():
            amounts_micro[party] = amounts_micro.get(party, 0) + amount_micro
    return tuple(Transfer(kind, amounts_micro) for kind, amounts_micro in kinds.items())


def split_among(total: int, weights: Mapping[str, int]) -> dict[str, int]:
    """Split exactly, in the order of the names."""
    names = sorted(weights)
    parts = split(total, np.array([weights[name] for name in names], dtype=np.int64)).tolist() if names else []
    return dict(zip(names, parts, strict=True))


def owner_weights(storage: SharedStorage, member_ids: tuple[str, ...]) -> dict[str, int]:
    """The owners' shares as integers."""
    shares = storage.owners or dict.fromkeys(member_ids, 1.0)
    largest = max(shares.values())
    return {owner: round(PPM * PPM * share / largest) for owner, share in shares.items()}


def storage_share(profit_micro: int, weights: Mapping[str, int]) -> Transfer:
    """Hand the shared battery's trading profit, or loss, to its owners."""
    return Transfer(STORAGE_SHARE, split_among(profit_micro, weights) | {SHARED_STORAGE: -profit_micro})


def guarantee(gain_micro: Mapping[str, int]) -> tuple[Transfer, int]:
    """Make whole the members who lose against being alone, from the others' gains, pro rata.

    Returns the transfer, and the loss that the gains could not cover.
    """
    gains = {member: gain for member, gain in gain_micro.items() if gain > 0}
    losses = {member: -gain for member, gain in gain_micro.items() if gain < 0}
    moved_micro = min(sum(gains.values()), sum(losses.values()))
    amounts = split_among(moved_micro, losses) | {m: -part for m, part in split_among(moved_micro, gains).items()}
    return Transfer(GUARANTEE, {m: part for m, part in amounts.items() if part}), sum(losses.values()) - moved_micro
