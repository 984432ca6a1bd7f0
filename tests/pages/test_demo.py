import re
import signal
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import pytest
from starlette.testclient import TestClient

from peerwatt.errors import InputError
from peerwatt_platform.gateway import demo
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.app import create_app
from tests.gateway.helpers import DAY, Street, at
from tests.pages.helpers import Visitor


def test_on_any_date_the_history_holds_a_month_that_ended_a_week_ago_and_is_short():
    for today in (date(2027, 1, 1) + offset * DAY for offset in range(731)):
        first = demo.first_day_for(today)
        month_end = (first.replace(day=1) + timedelta(days=31)).replace(day=1) - DAY
        assert (today - month_end).days >= 7 and (month_end - first).days >= 6 and 21 <= (today - first).days <= 43


def test_a_folder_with_other_things_in_it_is_left_alone(tmp_path):
    (tmp_path / "community.toml").write_text("mine")
    with pytest.raises(InputError, match="something other than this demo"), demo.open_demo(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["community.toml"]


@pytest.mark.full
def test_the_demo_has_statements_on_the_first_day_it_can_and_goes_on_after_a_pause(tmp_path):
    # The clocks change while the month's last days are open to challenges.
    today = date(2024, 4, 7)
    clock = ManualClock(at(today, 0, 1))
    for pause in (0 * DAY, 3 * DAY):
        clock.set(at(today + pause, 0, 1))
        with demo.open_demo(tmp_path, clock) as (gateway, homes), TestClient(create_app(gateway, tick_s=None)) as http:
            street = Street(gateway, http)
            assert len(street.statements()) == 12
            days = street.operator(f"GET /v1/days?first={demo.first_day_for(today)}")
            assert [day["state"] for day in days[-3:]] == ["waiting", "cleared", "cleared"]
            assert {day["state"] for day in days[:-3]} == {"settled", "final"}
            assert [(day["allocation"], day["problem"]) for day in days] == [("proportional", None)] * len(days)
            assert sum(street.operator("GET /v1/ledger")["balances_micro"].values()) == 0

            # Left running, it brings the late meter after midnight and plans the next day at the gate.
            clock.set(at(today + pause + DAY, 0, 1))
            demo._feed(gateway, homes, homes.late_from)
            clock.set(at(today + pause + DAY, 18))
            steps = {(result.step, result.subject) for result in gateway.catch_up()}
            assert {("settle", str(today + pause - DAY)), ("clear", str(today + pause + 2 * DAY))} <= steps


@pytest.mark.full
def test_the_command_prints_links_that_work_and_a_file_that_yesterday_waits_for(browser):
    command = [sys.executable, "-m", "peerwatt_platform", "demo", "--serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process, browser.new_context() as context:
        try:
            printed = ""
            for line in process.stdout:
                printed += line
                if line.startswith("Ctrl-C"):
                    break
            links, (file,) = re.findall(r"http\S+#invite=\S+", printed), re.findall(r"^  (.+\.csv)$", printed, re.M)
            assert len(links) == 5
            visitor = Visitor(context, links[0].partition("/#")[0])
            for link in reversed(links):
                visitor.accept(link)
                visitor.tour()
            visitor.follow("Overview")
            visitor.submit("Upload meter files", {"Meter files": [file]}, "Upload")
            assert "house-05.csv was read" in visitor.text and "for House 5" in visitor.text
            assert visitor.faults == []
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
    assert not Path(file).parent.exists()
