"""How a meter file would be understood, with a day of its curves. Nothing is stored."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt.series.align import align
from peerwatt.series.channel import Channel
from peerwatt.series.reading import Meter, Reading
from peerwatt.series.uses import OpenQuestionError, Use
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import Calendar
from peerwatt_platform.gateway.metering import uploads
from peerwatt_platform.gateway.metering.file_answers import FileAnswers
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.base import EARLIEST, LATEST
from peerwatt_platform.gateway.models.days import Intervals, UploadPreview, UploadSettings
from peerwatt_platform.gateway.models.uploads import Curve, column_views

_MAX_CURVES = 6


def preview_upload(context: Context, caller: Identity, content: bytes, settings: UploadSettings) -> UploadPreview:
    """Read a file as an upload would, and say what it holds or why it would be refused."""
    with context.read() as (connection, master_data):
        uploads.require_sender(master_data, caller, None)
        answers, registered = FileAnswers.of(connection, caller), uploads.metering_points(connection, caller)
    reading, fault = None, None
    meters: dict[str, Meter] = {}
    try:
        reading = uploads.read_meter_file(content, settings, master_data.calendar, caller, registered, answers)
        meters = reading.meters()
        owners = uploads.owners_of(uploads.as_spelt_in(meters, registered))
        for point, meter in meters.items():
            owner = owners.get(point, caller.member if caller.role == "member" else None)
            uploads.require_believable(meter, owner, master_data, settings)
    except InputError as error:
        fault = error
    return preview_of(reading, meters, fault, master_data.calendar, answers.was_recalled)


def preview_of(
    reading: Reading | None,
    meters: dict[str, Meter],
    fault: InputError | None,
    calendar: Calendar,
    remembered: bool = False,
) -> UploadPreview:
    """Describe a file as far as it could be read."""
    uses, channels = [], []
    with suppress(InputError):
        uses = column_views(reading.uses() if reading else [])
        channels = _channels(reading, meters) if reading else []
    day, curves = _busiest_day(channels, calendar)
    return UploadPreview(
        format=reading.format if reading else None,
        problem=message_of(fault) if fault else None,
        setting=fault.setting if isinstance(fault, OpenQuestionError) else None,
        remembered=remembered,
        columns=uses,
        import_kwh=sum(meter.imports.energy_kwh for meter in meters.values() if meter.imports),
        export_kwh=sum(meter.exports.energy_kwh for meter in meters.values() if meter.exports),
        day=Intervals(**calendar.intervals(day)) if day else None,
        curves=curves,
        notes=list(reading.notes[:50]) if reading else [],
    )


def _channels(reading: Reading, meters: dict[str, Meter]) -> list[tuple[str, Use, Channel]]:
    found: list[tuple[str, Use, Channel]] = [
        (point, side, channel) for point, meter in meters.items() for side, channel in meter.channels.items()
    ]
    if not meters:
        uses = {use.column: use.use for use in reading.uses()}
        found = [(name, uses[name], channel) for name, channel in reading.open_curves().items()]
    return [one for one in found if len(one[2])][:_MAX_CURVES]


def _busiest_day(channels: Sequence[tuple[str, Use, Channel]], calendar: Calendar) -> tuple[date | None, list[Curve]]:
    """Return the day of the last curve's peak, which for a roof is a sunny one."""
    if not channels:
        return None, []
    last = channels[-1][2]
    day = min(max(calendar.day_at(int(last.starts_s[abs(last.values).argmax()])), EARLIEST), LATEST)
    curves = []
    for name, use, channel in channels:
        power_kw = align(channel, calendar.timeline(day))[0].round(6)
        curves.append(Curve(name=name, use=use, power_kw=[None if np.isnan(kw) else kw for kw in power_kw.tolist()]))
    return day, curves
