"""A message keeps its key and values on its way from the source to the page."""

import pickle
from datetime import date, datetime
from decimal import Decimal

from peerwatt.errors import InputError, suggest
from peerwatt.messages import Catalogue, joined, message_of
from peerwatt_platform.gateway.models.days import StepResult

HINT = {"key": "hint.nearest", "values": {"name": "battery"}}


def test_values_are_english_in_the_text_and_typed_beside_it(tmp_path):
    (tmp_path / "toy.toml").write_text('a.en = { one = "one", other = "{count} {price} {day} {time} {ids}{cause}" }')
    say = Catalogue(tmp_path).message
    times = {"day": date(2025, 3, 1), "time": datetime(2025, 3, 1, 6, 30)}
    said = say(
        "toy.a", count=1200, price=Decimal("0.10"), ids=["a", "b"], cause=suggest("batery", ["battery"]), **times
    )
    assert said == "1,200 0.10 2025-03-01 2025-03-01 06:30 a, b; did you mean 'battery'?"
    assert said.data["values"] == {
        "count": {"number": "1200"},
        "price": {"number": "0.10"},
        "day": {"day": "2025-03-01"},
        "time": {"time": "2025-03-01 06:30"},
        "ids": ["a", "b"],
        "cause": HINT,
    }
    assert say("toy.a", count=1) == "one"


def test_the_key_survives_the_workers_process_and_a_stored_view():
    error = pickle.loads(pickle.dumps(InputError(joined(["x", "", suggest("batery", ["battery"])], ""))))
    view = StepResult(step="bill", subject="2025-03", outcome="failed", summary=message_of(error))
    again = StepResult.model_validate_json(view.model_dump_json())
    assert again.summary == "x; did you mean 'battery'?"
    assert again.summary.data == again.messages["summary"] == {"parts": ["x", HINT], "separator": ""}
