"""What the pages ask about each asset, from its declaration. The catalogue's `asset.KEY` texts name the fields."""

from datetime import time
from typing import Any, Literal, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from peerwatt.community.assets import ASSETS
from peerwatt.community.assets.declaration import Asset

_UNIT_BY_ENDING = {"_kw": "kW", "_kwh": "kWh", "_c": "°C"}


class FormField(BaseModel):
    key: str
    kind: Literal["flag", "clock", "series", "share", "number"]
    unit: str | None
    initial: bool | float | str | None
    optional: bool
    signed: bool
    folded: bool


class AssetForm(BaseModel):
    key: str
    several: bool
    fields: list[FormField]


def _parts(annotation: Any) -> list[Any]:
    """Return a type and all the types that it is made of."""
    return [annotation, *(part for inner in get_args(annotation) for part in _parts(inner))]


def _field(asset: Asset[Any], key: str) -> FormField:
    declared, form = asset.keys.model_fields[key], asset.form
    parts = [*_parts(declared.annotation), *declared.metadata]
    rules = [*parts, *(rule for part in parts if isinstance(part, FieldInfo) for rule in part.metadata)]
    kind: Any = "flag" if bool in parts else "clock" if time in parts else "series" if key in asset.series else "number"
    ending = next((unit for end, unit in _UNIT_BY_ENDING.items() if key.endswith(end)), None)
    return FormField(
        key=key,
        kind="share" if any(getattr(rule, "le", None) == 1 for rule in rules) else kind,
        unit=form.units.get(key, ending),
        initial=form.proposed.get(key, None if declared.is_required() else declared.default),
        optional=type(None) in parts,
        signed=any(getattr(rule, "ge", 0) < 0 for rule in rules),
        folded=key in form.folded,
    )


def asset_forms() -> list[AssetForm]:
    """Describe each asset's form, for the pages."""
    return [
        AssetForm(
            key=asset.key,
            several=asset.most_units > 1,
            fields=[_field(asset, key) for key in asset.keys.model_fields],
        )
        for asset in ASSETS
    ]
