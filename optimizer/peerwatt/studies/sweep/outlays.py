"""Notice a sweep that changes the size of equipment and not its cost."""

from collections import defaultdict

from peerwatt.community.model import Community
from peerwatt.community.purchases import priced
from peerwatt.messages import message
from peerwatt.studies.investment import cash_flows


class OutlayWatch:
    """Collects the sizes that a sweep's scenarios get for each outlay."""

    def __init__(self) -> None:
        self._sizes: dict[float, set[str]] = defaultdict(set)

    def see(self, community: Community) -> None:
        spec = community.spec
        if spec.investment:
            batteries = [spec.shared_storage, *(member.battery for member in spec.members)]
            # The same roof may be tried at another tilt or yield.
            generation = [getattr(entry, "kwp", entry) for member in spec.members for entry in member.generation]
            sizes = [generation, [battery.capacity_kwh for battery in batteries if battery]]
            self._sizes[cash_flows(priced(spec, spec.investment), 0)[0]].add(repr(sizes))

    def notes(self) -> list[str]:
        """Return a warning if one outlay bought several sizes."""
        return [message("investment.same_cost")] if any(len(sizes) > 1 for sizes in self._sizes.values()) else []
