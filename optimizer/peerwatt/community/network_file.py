"""Read the file of `network.grid`, and place the community's parties on its buses."""

from collections.abc import Iterator
from dataclasses import replace

from pydantic import ValidationError

from peerwatt.community.model import Community
from peerwatt.community.pandapower_file import read_pandapower
from peerwatt.community.power_network import MAX_BUSES, Bus, Cable, Infeed, PowerNetwork
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError, suggest
from peerwatt.messages import at_key, joined, message
from peerwatt.series.source import Source
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.grid import bare, grid_of_text
from peerwatt.series.tables.numbers import CellError, parse_numbers
from peerwatt.series.text import decode, too_large

MAX_NETWORK_BYTES = 16 * 2**20
_NUMBERS = ("length_m", "r_ohm_per_km", "x_ohm_per_km", "max_a")
_COLUMNS = ("from", "to", *_NUMBERS)
_LOW_VOLTAGE_V = 400


def read_network(content: bytes, name: str) -> PowerNetwork:
    """Read a pandapower file or a table of lines, told apart by content. `name` names it in errors."""
    if len(content) > MAX_NETWORK_BYTES:
        raise too_large(name, MAX_NETWORK_BYTES)
    text = decode(content, name)
    network = read_pandapower(text, name) if text.lstrip().startswith("{") else _read_table(text, name)
    for line in network.lines:
        if line.resistance_ohm + line.reactance_ohm == 0:
            raise InputError(joined([name, message("network_file.no_length", line=line.name)], ": "))
        if len({network.buses[end].voltage_v for end in line.ends}) > 1:
            raise InputError(joined([name, message("network_file.voltages", line=line.name)], ": "))
    return network


def _read_table(text: str, name: str) -> PowerNetwork:
    """Read a table of lines as a low-voltage network, fed at the first row's `from`."""
    source = Source(name, "UTC", FileSettings())
    grid = grid_of_text(text, source)
    rows = [(line, [bare(cell) for cell in row]) for line, row in enumerate(grid.rows(), 1) if "".join(row).strip()]
    top = next((at for at, (_, row) in enumerate(rows) if {"from", "to"} <= set(map(str.lower, row))), None)
    headings = [] if top is None else [cell.lower() for cell in rows[top][1]]
    if missing := [column for column in _COLUMNS if column not in headings]:
        raise source.error(message("network_file.columns", columns=_COLUMNS, missing=missing[0]))
    body = [(line, [row[headings.index(column)] for column in _COLUMNS]) for line, row in rows[(top or 0) + 1 :]]
    if not 0 < len(body) <= MAX_BUSES:
        raise source.error(message("network_file.too_many_lines", count=len(body), most=MAX_BUSES))
    try:
        cells = [cell for _, row in body for cell in row[2:]]
        numbers = parse_numbers(cells, "." if grid.points_only else None, lambda: None).reshape(len(body), -1)
    except CellError as error:
        row, column = divmod(error.index, len(_NUMBERS))
        cause = message("network_file.no_number", column=_NUMBERS[column], cell=cells[error.index][:40])
        raise source.error(cause, body[row][0]) from None
    places: dict[str, int] = {}
    lines = []
    for (line, (one, other, *_)), (length_m, r, x, max_a) in zip(body, numbers.tolist(), strict=True):
        if not one or not other or one == other:
            raise source.error(message("network_file.two_buses"), line)
        ends = places.setdefault(one, len(places)), places.setdefault(other, len(places))
        try:
            ohms = {"resistance_ohm": r * length_m / 1000, "reactance_ohm": x * length_m / 1000}
            lines.append(Cable.model_validate({"name": f"{one} – {other}", "ends": ends, "max_a": max_a} | ohms))
        except ValidationError:
            raise source.error(message("network_file.numbers", columns=_NUMBERS), line) from None
    buses = tuple(Bus(names=(bus,), voltage_v=_LOW_VOLTAGE_V) for bus in places)
    return PowerNetwork(buses=buses, lines=tuple(lines), infeeds=(Infeed(bus=0, voltage_pu=1),))


def on_network(community: Community, network: PowerNetwork) -> Community:
    """Attach the network to the community. Every party but an outside user must name one bus that is supplied."""
    places, supplied = network.places(), network.supplied()
    for owner, bus in _buses(community.spec):
        if bus is None:
            cause = message("network_file.bus_required", hint=suggest("", places))
        elif bus not in places:
            cause = message("network_file.no_bus", bus=bus, hint=suggest(bus, places))
        elif len(places[bus]) > 1:
            cause = message("network_file.bus_twice", count=len(places[bus]), bus=bus)
        elif places[bus][0] not in supplied:
            cause = message("network_file.unsupplied", bus=bus)
        else:
            continue
        raise InputError(joined([community.source, at_key(f"{owner}bus", cause)], ": "))
    return replace(community, power_network=network, notes=(*community.notes, *network.notes))


def _buses(spec: CommunitySpec) -> Iterator[tuple[str, str | None]]:
    yield from ((f"member '{m.id}', ", m.bus) for m in spec.members if m.bus is not None or not m.outside)
    if spec.shared_storage:
        yield "network.storage_", spec.network.storage_bus
