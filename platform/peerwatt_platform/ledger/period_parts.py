"""Cut the parties' pages out of a period's trees, quickly enough to do it for everyone."""

from typing import Any

import numpy as np

from peerwatt_platform.ledger.detail import Detail
from peerwatt_platform.ledger.layout import columns_of, page_count, places
from peerwatt_platform.ledger.model import Batch, to_hex


class PeriodParts:
    """Each party's `PeriodPart` of one period, as plain JSON with its keys in the order in which they are signed."""

    def __init__(self, batch: Batch, detail: Detail) -> None:
        self._detail, period = detail, detail.period
        timeline, terms = period.timeline, period.terms
        self._shared = {
            "start_s": timeline.start_s,
            "step_minutes": timeline.step_minutes,
            "intervals": timeline.count,
            "timezone": timeline.timezone,
            "batch": batch.number,
            "revision": period.revision,
            "parties": len(terms.parties),
            "loss_ppm": terms.loss_ppm,
            "allocation": terms.allocation,
            "formula": terms.formula,
            "netting": detail.rules.netting,
            "version": detail.rules.version,
            **{f"{name}_root": to_hex(tree.root) for name, tree in detail.trees.items()},
        }
        # Every party's page holds the same totals.
        self._pools: dict[int, dict[str, Any]] = {}

    def of(self, position: int) -> dict[str, Any]:
        """Return the part of the party at this position."""
        bought_wh, sold_wh, amount_micro = self._detail.claims.totals[position].tolist()
        pages = [self._page(position, page) for page in range(page_count(self._detail.rules.intervals))]
        own = {"position": position, "bought_wh": bought_wh, "sold_wh": sold_wh, "amount_micro": amount_micro}
        return dict(sorted((self._shared | own | {"pages": pages}).items()))

    def _page(self, position: int, page: int) -> dict[str, Any]:
        leaves = {}
        for name, place in sorted(places(self._detail.rules, position, page).items()):
            known = self._pools.get(page) if name == "pool" else None
            leaves[name] = known or self._leaf(name, place.tree, place.leaf)
        self._pools[page] = leaves["pool"]
        return leaves

    def _leaf(self, name: str, tree: str, index: int) -> dict[str, Any]:
        salt, data, path = self._detail.trees[tree].opening(index)
        names = columns_of(self._detail.rules).get(name, ())
        columns = np.frombuffer(data, dtype=">i8").reshape(-1, len(names)).T.tolist() if names else []
        return {
            "columns": dict(sorted(zip(names, columns, strict=True))),
            "path": ["0x" + node.hex() for node in path],
            "salt": to_hex(salt),
            "value": None if names else to_hex(data),
        }
