"""What the guide's files or its plan say of the community, and what they leave open. Nothing is stored."""

from collections.abc import Mapping
from datetime import datetime

from peerwatt.errors import InputError
from peerwatt.messages import Message, message_of
from peerwatt.series.reader import read_content
from peerwatt.series.reading import Meter, Reading
from peerwatt.series.source import zone_named
from peerwatt.studies.planning.result import PlanningResult
from peerwatt_platform.documents.handout_content import Wording
from peerwatt_platform.gateway.market.import_community import DEFAULT_CHALLENGE_HOURS, DEFAULT_STEP_MINUTES, Founding
from peerwatt_platform.gateway.members import eegfaktura
from peerwatt_platform.gateway.members.master_data import Calendar
from peerwatt_platform.gateway.metering.upload_preview import preview_of
from peerwatt_platform.gateway.models.days import UploadPreview
from peerwatt_platform.gateway.models.guide import FileChoices, FileReply, Findings, FoundMember, OpenFile, OpenFiles
from peerwatt_platform.gateway.models.planner import PlanAnswers
from peerwatt_platform.gateway.models.uploads import column_views
from peerwatt_platform.labels import message
from peerwatt_platform.onboarding.proposal import Proposal, propose
from peerwatt_platform.onboarding.survey import FileReplies, MemberOrTableError, OpenFilesError, require_believable
from peerwatt_platform.typed_tables import read_sheets, refusal

# A larger file is a report, which is not worth reading again.
_MAX_LIST_BYTES = 2**20


def _is_member_list(content: bytes, name: str) -> bool:
    try:
        return len(content) <= _MAX_LIST_BYTES and any(map(eegfaktura.is_sheet, read_sheets(content, name)))
    except InputError:
        return False


def proposal_of(files: Mapping[str, bytes], choices: FileChoices) -> Proposal:
    """Propose a community for the files. Raise `OpenFilesError` while any leaves a question open."""
    if not files:
        raise InputError(message("guide.no_file"))
    if choices.timezone:
        zone_named(choices.timezone)
    replies = FileReplies(
        {name: reply.settings for name, reply in choices.replies.items()},
        [name for name, reply in choices.replies.items() if reply.is_table],
    )
    try:
        return propose(
            files, timezone=choices.timezone, currency=choices.currency, settings=choices.settings, replies=replies
        )
    except InputError:
        if name := next((name for name, content in files.items() if _is_member_list(content, name)), None):
            raise refusal(name, message("member_import.later_step")) from None
        raise


def _remarks(proposal: Proposal) -> list[str]:
    spec = proposal.spec
    remarks: list[str] = [message("guide.gaps")] if spec.data.start is not None else []
    if unmetered := [member.id for member in spec.members if not member.meter and member.metered is None]:
        remarks.append(message("guide.unmetered", names=unmetered[:10] + ["…"] * (len(unmetered) > 10)))
    # The others speak of a community file, which the guide does not write.
    return remarks + [remark for remark in proposal.remarks if isinstance(remark, Message)]


def _challenge_hours(flags: Founding) -> float:
    return DEFAULT_CHALLENGE_HOURS if flags.challenge_hours is None else flags.challenge_hours


def findings(
    files: Mapping[str, bytes], choices: FileChoices, flags: Founding, *, has_plan: bool = False
) -> Findings | OpenFiles:
    """Return what the files say of the community, or else the questions that come first."""
    try:
        proposal = proposal_of(files, choices)
    except OpenFilesError as error:
        return OpenFiles(
            open_files=[
                OpenFile(name=name, question=message_of(own), may_be_table=isinstance(own, MemberOrTableError))
                for name, own in error.questions.items()
            ]
        )
    return Findings(
        timezone=proposal.timezone,
        currency=proposal.currency,
        allocation=proposal.allocation,
        first_day=flags.first_day or proposal.first_day,
        last_day=proposal.last_day,
        challenge_hours=_challenge_hours(flags),
        members=[FoundMember.model_validate(member, from_attributes=True) for member in proposal.members],
        remarks=_remarks(proposal) + [message("planner.remark.dropped")] * has_plan,
        columns=column_views(dict.fromkeys(use for uses in proposal.uses.values() for use in uses)),
    )


def findings_of_plan(answers: PlanAnswers, result: PlanningResult, language: str, flags: Founding) -> Findings:
    """Return the plan's members as those of a market that shares by its meters, from today on."""
    today = datetime.now(zone_named(answers.timezone)).date()
    name_of = Wording(result, language).name_of
    members = [
        FoundMember(
            id=member_id,
            name=name_of(member_id),
            metering_points=(),
            directions="export" if member_id in result.owners else "import",
        )
        for member_id in result.members
    ]
    return Findings(
        timezone=answers.timezone,
        currency=answers.currency,
        allocation="proportional",
        first_day=flags.first_day or today,
        last_day=today,
        challenge_hours=_challenge_hours(flags),
        members=members,
        remarks=[message(f"planner.remark.{name}") for name in ("prices", "points", "dropped")],
        columns=[],
    )


def _read(files: Mapping[str, bytes], name: str, choices: FileChoices) -> Reading:
    """Read one file with the settings for all, and with those of its reply."""
    if name not in files:
        raise InputError(message("guide.no_file"))
    own = choices.replies.get(name, FileReply()).settings.model_dump(exclude_none=True)
    settings = choices.settings.model_copy(update=own)
    return read_content(files[name], name, choices.timezone or "UTC", settings)


def preview(files: Mapping[str, bytes], name: str, choices: FileChoices) -> UploadPreview:
    """Show how one file is understood, as the upload dialog does."""
    zone_named(choices.timezone or "UTC")
    reading, fault = None, None
    meters: dict[str, Meter] = {}
    try:
        reading = _read(files, name, choices)
        meters = reading.meters()
        require_believable(reading, meters)
    except InputError as error:
        fault = error
    timezone = choices.timezone or (reading.home_timezone if reading else None) or "UTC"
    return preview_of(reading, meters, fault, Calendar(timezone, DEFAULT_STEP_MINUTES))
