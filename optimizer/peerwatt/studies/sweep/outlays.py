"""Let costs follow the size of equipment in a sweep, and notice where they do not."""

from collections import defaultdict

from peerwatt.community.model import Community
from peerwatt.community.purchases import priced, resized, sizes_bought
from peerwatt.community.spec import CommunitySpec
from peerwatt.messages import message
from peerwatt.studies.investment import cash_flows


def with_upkeep_scaled(spec: CommunitySpec, unscaled: CommunitySpec) -> CommunitySpec:
    """Scale the other costs of what is priced per kWp or kWh with its size, unless the scenario scaled them itself."""
    if not (spec.investment and unscaled.investment):
        return spec
    equipment = dict(spec.investment.equipment)
    for name, old in unscaled.investment.equipment.items():
        new, size = equipment[name], sum(sizes_bought(unscaled, old).values())
        if size and (new.yearly_cost, new.replacement_cost) == (old.yearly_cost, old.replacement_cost):
            equipment[name] = resized(new, sum(sizes_bought(spec, new).values()) / size)
    return spec.model_copy(update={"investment": spec.investment.model_copy(update={"equipment": equipment})})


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
