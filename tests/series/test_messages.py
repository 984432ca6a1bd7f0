"""The terminal names a setting, and a page names the field of its form."""

import json

import pytest

from peerwatt.errors import InputError
from peerwatt.messages import LANGUAGES, message_of
from peerwatt.series.summary import summarise
from peerwatt_platform.labels.catalogue import entries
from tests.series.helpers import read, table


@pytest.mark.parametrize(
    ("content", "setting"),
    [
        ("time;import kWh\n01/02/2025 00:00;1\n01/02/2025 01:00;2", "date_order"),
        ("time;import kWh\n2025-02-01 00:00;1.234\n2025-02-01 01:00;2.345", "decimal"),
        ("time;import kWh\n2025-03-30 01:00;1\n2025-03-30 02:00;2\n2025-03-30 03:00;1", "timezone"),
        (table("import kWh", [1]), "step_minutes"),
        (table("Verbrauch", [1, 2], 15), "unit"),
    ],
)
def test_a_refusal_names_its_setting_and_gives_a_page_its_field(content, setting):
    with pytest.raises(InputError, match=f"`{setting}`") as refusal:
        summarise(read(content))
    on_page = json.dumps(message_of(refusal.value).data)
    assert refusal.value.setting == setting
    assert f"file_remedy.{setting}" in on_page and "`" not in on_page


def test_no_text_for_a_page_names_a_setting_and_each_remedy_quotes_a_fields_label():
    texts = entries()
    for language in LANGUAGES:
        labels = [own[language] for key, own in texts.items() if key.startswith(("upload.", "columns.step_minutes"))]
        for key, own in texts.items():
            if key.startswith(("file.", "file_remedy.", "survey.")):
                assert "`" not in str(own[language]) and "--" not in str(own[language]), key
            if key.startswith("file_remedy.") and "field" in own["en"]:
                assert any(
                    own[language].rstrip("”“» ").endswith(label) for label in labels if isinstance(label, str)
                ), key
