"""The file in which a plan outlasts the server until its market is founded."""

import json
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from peerwatt.errors import InputError
from peerwatt.studies.planning.result import PlanningResult
from peerwatt_platform.gateway.models.planner import PlanAnswers, SentFile
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.folder import write
from peerwatt_platform.onboarding.from_bills import YearlyUse

FORMAT_VERSION = 1
PLAN_FILE = "planning.json"


class StoredPlan(BaseModel):
    """Of the member list, only the names, yearly figures and profiles are kept."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    answers: PlanAnswers
    members_file: str
    members: tuple[YearlyUse, ...]
    weather: SentFile | None
    # None until it has been worked out.
    result: PlanningResult | None = None


def read_plan(folder: Path) -> StoredPlan | None:
    """Return the folder's plan, if it has one. Raise `InputError` if it is damaged or from a newer release."""
    path = folder / PLAN_FILE
    try:
        keys = json.loads(path.read_bytes())
        if keys["format_version"] <= FORMAT_VERSION:
            return StoredPlan.model_validate(keys)
    except FileNotFoundError:
        return None
    except (ValueError, LookupError, TypeError):
        raise InputError(message("planner.damaged", file=PLAN_FILE)) from None
    raise InputError(message("planner.newer", file=PLAN_FILE))


def write_plan(folder: Path, plan: StoredPlan) -> None:
    """Store the plan whole or not at all, and readable by its owner alone."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    write(folder / PLAN_FILE, plan.model_dump_json(indent=1).encode() + b"\n")
