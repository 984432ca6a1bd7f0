"""The parts that a handout is made of. handout.typ typesets them, and the planner's page draws them."""

from collections.abc import Iterable, Sequence

import numpy as np

from peerwatt_platform.documents.typeset import Content
from peerwatt_platform.labels import Translator
from peerwatt_platform.report.kit.axes import Scale, Series

Part = dict[str, Content]


def heading(words: str) -> Part:
    """Begin a section."""
    return {"kind": "heading", "text": words}


def paragraph(*sentences: str) -> Part:
    """Join sentences. Empty ones are left out."""
    return {"kind": "text", "text": " ".join(filter(None, sentences))}


def bullets(lines: Iterable[str]) -> Part:
    """List short texts."""
    return {"kind": "list", "lines": list(lines)}


def tiles(*figures: tuple[str, str, str]) -> Part:
    """Set figures side by side. Each is its label, its value and a remark."""
    return {"kind": "tiles", "tiles": [list(figure) for figure in figures]}


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Part:
    """Make a table whose first column names the row."""
    return {"kind": "table", "headings": list(headings), "rows": [list(row) for row in rows]}


def column_chart(t: Translator, title: str, unit: str, labels: Sequence[str], *stacked: Series) -> Part:
    """Make a chart with one column for each label."""
    scale = Scale.around([np.cumsum([one.array for one in stacked], axis=0)], steps=4, least_step=1)
    ticks = [round(scale.low + share * (scale.high - scale.low)) for share, _ in scale.ticks()]
    return {
        "kind": "chart",
        "title": title,
        "unit": unit,
        "labels": list(labels),
        "series": [
            {"label": one.label, "colour": one.colour or "blue", "values": one.array.tolist()} for one in stacked
        ],
        "low": scale.low,
        "high": scale.high,
        "ticks": [[tick, t.number(tick)] for tick in ticks],
    }
