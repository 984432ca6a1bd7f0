"""What the rest of Peerwatt calls on for zones, faults and the reserve."""

from peerwatt.community.model import Community
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError
from peerwatt.resilience.appliances import check_appliances, checked_series
from peerwatt.resilience.faults import check_faults
from peerwatt.resilience.findings import Findings, findings
from peerwatt.resilience.outcome import FaultOutcome, through_faults
from peerwatt.resilience.reserve import reserve_kwh
from peerwatt.resilience.shares import zone_transfers
from peerwatt.resilience.zone import zone_plan
from peerwatt.series.table import ColumnKind

__all__ = [
    "FaultOutcome",
    "Findings",
    "check",
    "findings",
    "reserve_kwh",
    "through_faults",
    "wanted_columns",
    "zone_plan",
    "zone_transfers",
]


def wanted_columns(spec: CommunitySpec) -> dict[str, ColumnKind]:
    """The columns that the keys of this package refer to."""
    series: dict[float | str, ColumnKind] = {spec.zone.carbon_intensity: "other"}
    if spec.reserve:
        series[spec.reserve.storm_warning] = "other"
    for member in spec.members:
        series |= dict.fromkeys((member.appliances or {}).values(), "power")
    return {name: kind for name, kind in series.items() if isinstance(name, str)}


def check(community: Community) -> None:
    """Refuse keys that do not fit the members or the data."""
    spec = community.spec
    try:
        check_faults(community)
        check_appliances(community)
        checked_series(community, spec.zone.carbon_intensity, "zone.carbon_intensity")
        if spec.reserve:
            checked_series(community, spec.reserve.storm_warning, "reserve.storm_warning")
            if not spec.shared_storage and not any(member.battery for member in spec.members):
                raise InputError("reserve: there is no battery to hold it")
        for member in spec.members:
            if member.outside and (member.battery or member.feeder):
                raise InputError(f"member '{member.id}': an outside user can have neither a battery nor a feeder")
    except InputError as error:
        raise InputError(f"{community.source}: {error}") from None
