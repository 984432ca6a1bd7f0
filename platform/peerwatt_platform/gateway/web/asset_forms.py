"""What the pages ask about each asset, from its declaration. The catalogue's `asset.KEY` texts name the fields."""

from datetime import time
from typing import Any, Literal, get_args

from pydantic import BaseModel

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
    """A type with all that it is made of."""
    return [annotation, *(part for inner in get_args(annotation) for part in _parts(inner))]


def _field(asset: Asset[Any], key: str, schema: dict[str, Any]) -> FormField:
    declared, form = asset.keys.model_fields[key], asset.form
    parts, bounds = _parts(declared.annotation), schema.get("anyOf", [schema])[0]
    kind: Any = "flag" if bool in parts else "clock" if time in parts else "series" if key in asset.series else "number"
    ending = next((unit for end, unit in _UNIT_BY_ENDING.items() if key.endswith(end)), None)
    return FormField(
        key=key,
        kind="share" if bounds.get("maximum") == 1 else kind,
        unit=form.units.get(key, ending),
        initial=form.proposed.get(key, None if declared.is_required() else declared.default),
        optional=type(None) in parts,
        signed=bounds.get("minimum", 0) < 0,
        folded=key in form.folded,
    )


def asset_forms() -> list[AssetForm]:
    return [
        AssetForm(
            key=asset.key,
            several=asset.most_units > 1,
            fields=[_field(asset, *entry) for entry in asset.keys.model_json_schema()["properties"].items()],
        )
        for asset in ASSETS
    ]
