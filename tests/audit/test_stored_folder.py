"""An auditor's folder of format 1, in which a fork was found. It must always open: never make it anew."""

import shutil
from pathlib import Path

import pytest

from peerwatt.errors import InputError
from peerwatt_platform.audit.auditor import Auditor
from peerwatt_platform.audit.report import audit_report
from tests.audit.helpers import exhibits


def test_it_opens_whole_and_a_newer_format_is_refused(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("folder-format-1.zip"), tmp_path)
    with Auditor(tmp_path) as auditor, auditor.copy.open() as copy:
        records = auditor.records
        assert (
            copy.head().hash == records.cosigned.hash == exhibits(auditor, records.breach)["head_signed_before"]["hash"]
        )
        report = audit_report(records, "en")
        assert "The ledger was rewritten" in report and "3.96" in report
    stored = tmp_path / "audit.json"
    stored.write_text(stored.read_text().replace('"format": 1', '"format": 2', 1))
    with pytest.raises(InputError, match="newer Peerwatt"):
        Auditor(tmp_path)
