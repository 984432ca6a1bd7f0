"""Series on one timeline, as the rest of the library receives them."""

from dataclasses import dataclass, field
from typing import Literal

from peerwatt.arrays import Bools, Floats
from peerwatt.timeline import Timeline

ColumnKind = Literal["power", "price", "other"]


@dataclass(frozen=True, eq=False)
class MeterSeries:
    """One member's meter, in mean kW."""

    import_kw: Floats
    export_kw: Floats
    estimated: Bools
    # What the network operator allocated to it within the community; None if its files do not say.
    bought_kw: Floats | None = None
    sold_kw: Floats | None = None


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Columns without gaps, in mean kW or per kWh."""

    timeline: Timeline
    columns: dict[str, Floats]
    # Only for columns that hold estimates.
    estimated: dict[str, Bools] = field(default_factory=dict)
    # By member id, for members that are given as a meter file.
    meters: dict[str, MeterSeries] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
