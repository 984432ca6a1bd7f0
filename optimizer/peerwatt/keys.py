"""Building blocks for the tables of a community file."""

import math
import re
from collections.abc import Callable, Mapping
from datetime import time
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from peerwatt.errors import suggest
from peerwatt.messages import message

# Far above any neighbourhood.
MAX_KW = 1e6
MAX_PRICE = 1e5

_Model = TypeVar("_Model", bound=BaseModel)


class Table(BaseModel):
    """A table of the community file: frozen, and strict about its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = cls.model_fields
            for key in given:
                if key not in known:
                    raise ValueError(message("invalid.unknown_key", name=str(key), hint=suggest(str(key), known)))
        return given


def with_fields(fields: Mapping[str, Any]) -> Callable[[type[_Model]], type[_Model]]:
    """Return a class decorator that adds those `fields`, each a type and a default, that the model lacks."""

    def extended(model: type[_Model]) -> type[_Model]:
        more = {name: field for name, field in fields.items() if name not in model.model_fields}
        return create_model(model.__name__, __base__=model, __module__=model.__module__, __doc__=model.__doc__, **more)

    return extended


def listed(given: Any) -> Any:
    """Wrap a single value in a tuple, for a key that takes one value or a list of them."""
    return given if isinstance(given, list | tuple) else (given,)


def _clock(given: Any) -> Any:
    if isinstance(given, time):
        return given
    found = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", given.strip()) if isinstance(given, str) else None
    if not found or 60 * int(found[1]) + int(found[2]) > 1440:
        raise ValueError(message("invalid.clock", given=repr(given)))
    return time(int(found[1]) % 24, int(found[2]))


def _series(given: Any) -> Any:
    if isinstance(given, str) or (type(given) in (int, float) and abs(given) < math.inf):
        return given
    raise ValueError(message("invalid.series", given=repr(given)))


def _number(given: Any) -> Any:
    if isinstance(given, bool | str):
        raise ValueError(message("invalid.quoted_number", given=repr(given)))
    return given


Clock = Annotated[time, BeforeValidator(_clock)]
Series = Annotated[float | str, BeforeValidator(_series)]
Number = Annotated[float, BeforeValidator(_number)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(ge=0.01, le=1)]
Positive = Annotated[Number, Field(gt=0, le=1e9)]
NonNegative = Annotated[Number, Field(ge=0, le=1e9)]
Price = Annotated[Number, Field(ge=-MAX_PRICE, le=MAX_PRICE)]
