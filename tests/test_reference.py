"""The reference of keys follows from their declarations. scripts/lint checks that the pages are up to date."""

from typing import Literal

import pytest
from pydantic import Field

from peerwatt.keys import Series, Table
from scripts.build_reference import UndocumentedError, keys_page


def test_a_key_is_listed_with_its_default_choices_and_bound():
    class Pump(Table):
        """A pump."""

        mode: Literal["on", "off"] = Field("on", description="How it runs.")
        hours: int = Field(4, le=24, description="How long.")
        flow: Series = Field(description="In litres.")

    class File(Table):
        """A file."""

        pumps: tuple[Pump, ...] = ()

    assert keys_page(File).partition("## `[[pumps]]`\n")[2].splitlines() == [
        "",
        "A pump.",
        "",
        "- `flow` (required): Series. In litres.",
        "- `mode` (on): How it runs. One of `on`, `off`.",
        "- `hours` (4): How long. At most 24.",
    ]


def test_each_missing_meaning_is_named_with_the_class_that_lacks_it():
    class Pump(Table):
        hours: int = 4

    class File(Table):
        """A file."""

        pump: Pump | None = None
        price: float | tuple[Pump, ...] = 0

    with pytest.raises(UndocumentedError) as raised:
        keys_page(File)
    assert [line.removeprefix(f"{__name__}.") for line in raised.value.args] == [
        'File: `price` needs Field(description="...")',
        "Pump: the table Pump needs a docstring",
        'Pump: `hours` needs Field(description="...")',
    ]
