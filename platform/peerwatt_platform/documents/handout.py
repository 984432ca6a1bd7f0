"""The handout for the owners' meeting, and a page for each member, as PDFs."""

import io
import re
from datetime import date
from pathlib import Path
from zipfile import ZipFile

from text_unidecode import unidecode

from peerwatt.studies.planning.result import PlanningResult
from peerwatt_platform.documents.handout_content import Wording
from peerwatt_platform.documents.handout_parts import Part
from peerwatt_platform.documents.header import one_line
from peerwatt_platform.documents.typeset import typeset

_TEMPLATE = Path(__file__).with_name("handout.typ")


def _pdf(wording: Wording, title: str, parts: list[Part], day: date) -> bytes:
    t = wording.t
    frame = {"title": one_line(title), "subtitle": one_line(wording.result.name), "footer": f"Peerwatt, {t.day(day)}"}
    return typeset(_TEMPLATE, {**frame, "language": t.language, "date": day.isoformat(), "parts": list(parts)}, {})


def handout_pdf(result: PlanningResult, language: str, day: date) -> bytes:
    """Typeset what everyone may read."""
    wording = Wording(result, language)
    return _pdf(wording, wording.t("handout.title"), wording.for_all(), day)


def member_pages_zip(result: PlanningResult, language: str, day: date) -> bytes:
    """Typeset each member's own page as a PDF of its own. A number keeps apart names that are spelt alike."""
    wording, width, packed = Wording(result, language), len(str(len(result.members))), io.BytesIO()
    with ZipFile(packed, "w") as archive:
        for number, member_id in enumerate(result.members, 1):
            name = wording.name_of(member_id)
            stem = re.sub(r"[^A-Za-z0-9]+", "-", f"{number:0{width}} {unidecode(name)}")[:50].strip("-")
            title = wording.t("handout.member_title", name=name)
            archive.writestr(f"{stem}.pdf", _pdf(wording, title, wording.for_member(member_id), day))
    return packed.getvalue()
