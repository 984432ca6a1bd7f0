"""Peerwatt: schedule, price and settle a local electricity market.

Only the names in `__all__` are public; docs/api.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from peerwatt.community.load import load_community
    from peerwatt.community.model import Community
    from peerwatt.errors import InfeasibleError, InputError
    from peerwatt.pricing.own import Volumes
    from peerwatt.schedule.methods.exact import ExactModel
    from peerwatt.studies.compare import compare_rules
    from peerwatt.studies.study import Study, run_study

__version__ = "0.3.0"
__all__ = [
    "Community",
    "ExactModel",
    "InfeasibleError",
    "InputError",
    "Study",
    "Volumes",
    "compare_rules",
    "load_community",
    "run_study",
]

# Loaded on first use, so that a command which solves nothing starts quickly.
_HOMES = {
    "Community": "community.model",
    "ExactModel": "schedule.methods.exact",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "Study": "studies.study",
    "Volumes": "pricing.own",
    "compare_rules": "studies.compare",
    "load_community": "community.load",
    "run_study": "studies.study",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'peerwatt' has no attribute '{name}'")
    return getattr(import_module(f"peerwatt.{_HOMES[name]}"), name)
