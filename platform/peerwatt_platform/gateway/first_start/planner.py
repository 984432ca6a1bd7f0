"""Work a plan out in the background, and keep it in the market's folder."""

import os
import re
import tempfile
import threading
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peerwatt.community.load import community_of
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec
from peerwatt.errors import InputError
from peerwatt.messages import Message, at_key, message_of
from peerwatt.studies.planning.answer import plan_investment
from peerwatt.studies.planning.checks import checked_project
from peerwatt.studies.planning.result import PlanningResult
from peerwatt_platform.gateway.errors import NotReady
from peerwatt_platform.gateway.first_start.stored_plan import PLAN_FILE, StoredPlan, read_plan, write_plan
from peerwatt_platform.gateway.logs import log, start_thread
from peerwatt_platform.gateway.models.planner import PlanAnswers, PlanRequest, PlanState
from peerwatt_platform.labels import message
from peerwatt_platform.onboarding import from_bills

# Each takes several MB of the server's memory while the plan is worked out.
MAX_MEMBERS = 200


class _SupersededError(Exception):
    """The plan was changed or dropped while it was being worked out."""


@dataclass(eq=False)
class _Calculation:
    plan: StoredPlan
    share_done: float = 0
    failure: str | None = None


def _changed(old: StoredPlan | None, request: PlanRequest) -> StoredPlan:
    if listed := request.members:
        members_file, members = listed.name, tuple(from_bills.read_yearly_list(listed.content, listed.name))
        if len(members) > MAX_MEMBERS:
            raise InputError(at_key("members", message("planner.too_many", most=MAX_MEMBERS)))
    elif old:
        members_file, members = old.members_file, old.members
    else:
        raise InputError(at_key("members", message("guide.no_file")))
    weather = request.weather or (old.weather if old and request.keep_weather else None)
    return StoredPlan(answers=request.answers, members_file=members_file, members=members, weather=weather)


def _without(said: str, folder: str) -> str:
    """Return a message without the community file in `folder`, and with its other files by their bare names."""
    file = Path(folder, "plan")

    def bare(data: Any) -> Any:
        if isinstance(data, dict):
            return {key: bare(part) for key, part in data.items()}
        if isinstance(data, list):
            return [bare(part) for part in data if part != str(file)]
        return data.replace(f"{file}: ", "").replace(f"{folder}{os.sep}", "")

    return Message(bare(str(said)), bare(said.data)) if isinstance(said, Message) else bare(said)


def _community(plan: StoredPlan) -> Community:
    """Build and check the plan's community. Errors name no community file, since the user has seen none."""
    weather = re.sub(r"[^\w .,()-]", "_", plan.weather.name)[-60:] if plan.weather else None
    answers = from_bills.Answers(**plan.answers.model_dump(), weather=weather)
    keys = tomllib.loads(from_bills.community_text(plan.members, answers))
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "plan")
        if plan.weather and weather:
            file.with_name(weather).write_bytes(plan.weather.content)
        try:
            community = community_of(parse_spec(keys, str(file)), file)
            checked_project(community)
        except InputError as error:
            raise InputError(_without(message_of(error), scratch)) from None
    return community


class Planner:
    """One folder's plan. A newer plan stops the calculation of the one before."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.RLock()
        self._current: _Calculation | None = None

    @property
    def has_plan(self) -> bool:
        """Whether a plan is stored, readable or not."""
        return (self._folder / PLAN_FILE).exists()

    def _begin(self, plan: StoredPlan, community: Community | None = None) -> None:
        self._current = calculation = _Calculation(plan)
        if plan.result is None:
            start_thread("peerwatt-plan", self._work_out, calculation, community)

    def _work_out(self, calculation: _Calculation, community: Community | None) -> None:
        def progress(done: float, total: int) -> None:
            if calculation is not self._current:
                raise _SupersededError
            calculation.share_done = done / total

        try:
            result = plan_investment(community or _community(calculation.plan), progress)
            finished = calculation.plan.model_copy(update={"result": result})
            with self._lock:
                progress(1, 1)
                write_plan(self._folder, finished)
                calculation.plan = finished
        except _SupersededError:
            pass
        except InputError as error:
            calculation.failure = message_of(error)
        except Exception:
            log.error("a plan could not be worked out", exc_info=True)
            calculation.failure = message("planner.broke_off")

    def _calculation(self) -> _Calculation | None:
        """Take up the stored plan at the first call. One that a restart interrupted is worked out again."""
        with self._lock:
            if self._current is None and (plan := read_plan(self._folder)):
                self._begin(plan)
            return self._current

    def change(self, request: PlanRequest) -> None:
        """Check a plan, store it in place of the last, and begin to work it out."""
        last = self._calculation()
        plan = _changed(last.plan if last else None, request)
        community = _community(plan)
        with self._lock:
            write_plan(self._folder, plan)
            self._begin(plan, community)

    def state(self) -> PlanState | None:
        """Return the plan's answers and progress, or None if there is no plan."""
        if (calculation := self._calculation()) is None:
            return None
        plan = calculation.plan
        return PlanState(
            answers=plan.answers,
            members_file=plan.members_file,
            members=len(plan.members),
            weather_file=plan.weather.name if plan.weather else None,
            share_done=calculation.share_done,
            failure=calculation.failure,
            finished=plan.result is not None,
        )

    def finished(self) -> tuple[PlanAnswers, PlanningResult]:
        """Return the plan's answers and result. Raise `NotReady` until there is one."""
        if (calculation := self._calculation()) is None or (result := calculation.plan.result) is None:
            raise NotReady(message("planner.no_result"))
        return calculation.plan.answers, result

    def stop(self) -> None:
        """End the calculation, so that nothing more is written to the folder."""
        with self._lock:
            self._current = None

    def drop(self) -> None:
        """Delete the plan. Beside a market it would be a copy of members' names that no erasure reaches."""
        with self._lock:
            self.stop()
            (self._folder / PLAN_FILE).unlink(missing_ok=True)
