"""The keys of a community file that say where series come from and how to read them."""

from peerwatt.keys import Table


class SeriesFile(Table):
    """A file with the settings that its content leaves open."""

    file: str


class SeriesKeys(Table):
    """Top-level keys."""

    series: tuple[str | SeriesFile, ...] = ()


class MemberSeriesKeys(Table):
    """Keys of a member."""

    meter: str | SeriesFile | None = None
