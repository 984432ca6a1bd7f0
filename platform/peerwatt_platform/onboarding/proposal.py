"""Propose a community as `peerwatt init` does, for files that are not on disk."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

from peerwatt.community.spec import CommunitySpec, MemberSpec
from peerwatt.errors import InputError
from peerwatt.messages import Message, joined
from peerwatt.series.gather import Opener
from peerwatt.series.reader import read_content
from peerwatt.series.reading import Reading
from peerwatt.series.spec import FileSettings, SeriesFile
from peerwatt.series.uses import ColumnUse
from peerwatt_platform.labels import message
from peerwatt_platform.onboarding.draft import draft_community
from peerwatt_platform.onboarding.survey import MAX_FILES, Download, FileReplies, survey_files


@dataclass(frozen=True)
class ProposedMember:
    id: str
    # Empty where the files name nobody.
    name: str
    metering_points: tuple[str, ...]
    directions: Literal["import", "export", "both"]
    # Only where the files say that it joined late or left early.
    first_day: date | None
    last_day: date | None
    files: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A proposed community, with what the first-start guide needs to show it and to read its files."""

    # The community file, and its keys.
    text: str
    spec: CommunitySpec
    timezone: str
    currency: str
    allocation: str
    pricing: str
    # The days that can be billed from these files.
    first_day: date
    last_day: date
    members: tuple[ProposedMember, ...]
    remarks: tuple[str, ...]
    # Reads the files that the community file names.
    opener: Opener
    # By file: what its columns were taken for. The remarks say the same in words.
    uses: Mapping[str, Sequence[ColumnUse]]


def propose(
    files: Mapping[str, bytes],
    *,
    name: str = "My community",
    timezone: str | None = None,
    currency: str | None = None,
    settings: FileSettings | None = None,
    replies: FileReplies | None = None,
) -> Proposal:
    """Propose a community for these downloads, by their names. Raise `InputError` with the file and the cause.

    `timezone` and `currency` default to those of the files' publisher. `settings` apply to every file.
    With `replies`, files that leave a question open raise `OpenFilesError`, and prices are left for later.
    """
    if len(files) > MAX_FILES:
        raise InputError(message("survey.too_many", most=MAX_FILES))

    def opener(entry: SeriesFile, zone: str, points: Collection[str]) -> Reading:
        return read_content(files[entry.file], entry.file, zone, entry, points=points)

    place = message("survey.the_upload")
    survey = survey_files(sorted(files), opener, place, timezone, settings or FileSettings(), replies)
    if survey.is_empty:
        keyed = [remark for remark in survey.remarks if isinstance(remark, Message)]
        raise InputError(joined([message("survey.no_meters", place=place), *keyed], "\n"))
    draft = draft_community(survey, Path("community.toml"), name, currency, None, None)
    spec, days = draft.spec, draft.timeline.days
    return Proposal(
        draft.text,
        spec,
        spec.timezone,
        spec.currency,
        spec.market.allocation,
        spec.market.pricing,
        min(days),
        max(days),
        tuple(_member(member, draft.downloads[member.id]) for member in spec.members),
        tuple(draft.remarks),
        opener,
        survey.uses,
    )


def _member(spec: MemberSpec, downloads: list[Download]) -> ProposedMember:
    feeds = bool(spec.generation) or any(download.meter.exports is not None for download in downloads)
    draws = not downloads or any(download.meter.imports is not None for download in downloads)
    return ProposedMember(
        spec.id,
        spec.name or "",
        tuple(dict.fromkeys(download.point for download in downloads if download.point)),
        "both" if feeds and draws else "export" if feeds else "import",
        spec.first_day,
        spec.last_day,
        tuple(dict.fromkeys(download.file for download in downloads)),
    )
