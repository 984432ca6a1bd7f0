"""Allocations that the ledger's contract cannot work out itself. It takes their result on trust, as attested.

Each is a module here, named by `attested_by` in community/allocations.py, with two functions:

- `inputs(community, drawn_kwh, drawn_before_kwh)` returns the integers that it needs besides the readings;
- `offers_and_wants(inputs, drawn_wh, fed_wh, loss_ppm)` returns what each party is to sell and buy.

The inputs are kept with the terms, so that anyone who has the readings can work the allocation out again.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Self

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.allocations import ALLOCATIONS, STATIC_IN_ROUNDS
from peerwatt.community.model import Community
from peerwatt.settlement.attested.least_cost import PEAK_LIMIT, require_size

_MODULES = {one.attested_by for one in (*ALLOCATIONS.values(), STATIC_IN_ROUNDS) if one.attested_by}


def _module(name: str) -> ModuleType:
    # The name may come from a file.
    if name not in _MODULES:
        raise ValueError(f"there is no allocation '{name}'")
    return import_module(f"{__name__}.{name}")


def check_size(community: Community) -> None:
    """Refuse a community whose allocation could not be worked out for a whole month, whatever its timeline."""
    if community.market.rule.attested_by == "least_cost":
        require_size(community, 31 * 24 * 60 // community.timeline.step_minutes)


@dataclass(frozen=True, eq=False)
class AttestedRule:
    """A module's name, and its inputs: each is one number, or a table of party × interval."""

    name: str
    inputs: Mapping[str, Ints]

    @classmethod
    def of(cls, community: Community, drawn_kwh: Floats, drawn_before_kwh: Floats | None = None) -> Self | None:
        """Return the community's rule, or None if the contract can work its allocation out.

        The energy drawn, and that drawn earlier in the month, decide which tier of a tariff applies.
        """
        if (name := community.market.rule.attested_by) is None:
            return None
        inputs = _module(name).inputs(community, drawn_kwh, drawn_before_kwh)
        return cls(name, {key: np.asarray(values, dtype=np.int64) for key, values in inputs.items()})

    @property
    def fixed_inputs(self) -> dict[str, Ints]:
        """The inputs that stay when the readings are corrected: all but the peaks, which follow from the readings."""
        return {name: values for name, values in self.inputs.items() if name != PEAK_LIMIT}

    def offers_and_wants(self, drawn_wh: Ints, fed_wh: Ints, loss_ppm: int) -> tuple[Ints, Ints]:
        """Return what each party is to sell and to buy. The two differ by the loss, and by rounding."""
        return _module(self.name).offers_and_wants(self.inputs, drawn_wh, fed_wh, loss_ppm)
