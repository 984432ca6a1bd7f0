"""A network as pandapower's `to_json` writes it. Only its tables are read: nothing that the file names is run."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from peerwatt.community.power_network import MAX_BUSES, Bus, Cable, Infeed, PowerNetwork, Transformer
from peerwatt.errors import InputError
from peerwatt.messages import joined, message

Row = dict[str, Any]
# They would change the flows, so leaving them out would give wrong voltages without a word.
_UNMODELLED = ("trafo3w", "impedance", "shunt", "ward", "xward", "dcline", "svc", "tcsc", "ssc", "vsc")


def read_pandapower(text: str, name: str) -> PowerNetwork:
    """Read a network without the file's own loads, generators and storage. `name` names it in errors."""
    try:
        return _Reader(json.loads(text)["_object"], name).network()
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(joined([name, message("network_file.no_json", cause=str(error))], ": ")) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(joined([name, message("network_file.no_network")], ": ")) from None


class _Reader:
    def __init__(self, tables: dict[str, Any], name: str) -> None:
        self._tables, self._name = tables, name
        self._notes: list[str] = []
        self._place: dict[int, int] = {}
        self._switches = self._rows("switch")
        self._open = {(row["et"], row["element"], row["bus"]) for row in self._switches.values() if not row["closed"]}

    def network(self) -> PowerNetwork:
        for kind in _UNMODELLED:
            if self._rows(kind):
                raise InputError(joined([self._name, message("network_file.not_modelled", kind=kind)], ": "))
        buses, lines, transformers, infeeds = self._buses(), [], [], []
        for index, row in self._connected("line", "from_bus", "to_bus"):
            with self._reading("line", index, row):
                lines.append(self._line(index, row))
        for index, row in self._connected("trafo", "hv_bus", "lv_bus"):
            with self._reading("trafo", index, row):
                transformers.append(self._transformer(index, row))
        for index, row in self._connected("ext_grid", "bus"):
            with self._reading("ext_grid", index, row):
                infeeds.append(Infeed(bus=self._place[row["bus"]], voltage_pu=row["vm_pu"]))
        if not infeeds:
            raise InputError(joined([self._name, message("network_file.no_infeed")], ": "))
        return PowerNetwork(
            buses=buses,
            lines=tuple(lines),
            transformers=tuple(transformers),
            infeeds=tuple(infeeds),
            notes=tuple(self._notes),
        )

    def _rows(self, kind: str) -> dict[int, Row]:
        """Return a table's elements that are in service, by their index."""
        if kind not in self._tables:
            return {}
        table = json.loads(self._tables[kind]["_object"])
        rows = (dict(zip(table["columns"], values, strict=True)) for values in table["data"])
        return {index: row for index, row in zip(table["index"], rows, strict=True) if row.get("in_service", True)}

    def _connected(self, kind: str, *ends: str) -> Iterator[tuple[int, Row]]:
        for index, row in self._rows(kind).items():
            if len({self._place.get(row[end]) for end in ends} - {None}) == len(ends):
                yield index, row

    @contextmanager
    def _reading(self, kind: str, index: int, row: Row) -> Iterator[None]:
        place = f"{self._name}: {kind} '{_label(index, row)}'"
        try:
            yield
        except ValidationError as error:
            found = error.errors()[0]
            raise InputError(
                joined(
                    [place, message("network_file.impossible", name=str(found["loc"][0]), value=str(found["input"]))],
                    ": ",
                )
            ) from None
        except (KeyError, TypeError, ZeroDivisionError):
            raise InputError(joined([place, message("network_file.value_missing")], ": ")) from None

    def _buses(self) -> tuple[Bus, ...]:
        rows = self._rows("bus")
        if len(rows) > MAX_BUSES:
            raise InputError(
                joined([self._name, message("network_file.too_many_buses", count=len(rows), most=MAX_BUSES)], ": ")
            )
        groups = {index: [index] for index in rows}
        for row in self._switches.values():
            if row["et"] == "b" and row["closed"] and row["bus"] in rows and row["element"] in rows:
                one, other = groups[row["bus"]], groups[row["element"]]
                if one is not other:
                    one += other
                    groups |= dict.fromkeys(other, one)
        buses = []
        for place, group in enumerate(group for index, group in groups.items() if group[0] == index):
            self._place |= dict.fromkeys(group, place)
            with self._reading("bus", group[0], rows[group[0]]):
                names = tuple(_label(index, rows[index]) for index in group)
                buses.append(Bus(names=names, voltage_v=1000 * rows[group[0]]["vn_kv"]))
        return tuple(buses)

    def _line(self, index: int, row: Row) -> Cable:
        one, other, length_km, parallel = row["from_bus"], row["to_bus"], row["length_km"], row.get("parallel", 1)
        return Cable(
            name=_label(index, row),
            ends=(self._place[one], self._place[other]),
            closed=(("l", index, one) not in self._open, ("l", index, other) not in self._open),
            resistance_ohm=row["r_ohm_per_km"] * length_km / parallel,
            reactance_ohm=row["x_ohm_per_km"] * length_km / parallel,
            capacitance_f=1e-9 * row["c_nf_per_km"] * length_km * parallel,
            max_a=1000 * row["max_i_ka"] * row.get("df", 1) * parallel,
        )

    def _transformer(self, index: int, row: Row) -> Transformer:
        high, low, parallel = row["hv_bus"], row["lv_bus"], row.get("parallel", 1)
        rated_kva, high_v, low_v = 1000 * row["sn_mva"] * parallel, 1000 * row["vn_hv_kv"], 1000 * row["vn_lv_kv"]
        ratio, iron_loss_kw = self._tap_ratio(index, row), row["pfe_kw"] * parallel
        return Transformer(
            name=_label(index, row),
            ends=(self._place[high], self._place[low]),
            closed=(("t", index, high) not in self._open, ("t", index, low) not in self._open),
            rated_kva=rated_kva,
            max_kva=rated_kva * row.get("df", 1),
            rated_v=(high_v, low_v),
            tapped_v=(high_v, low_v * ratio) if row.get("tap_side") == "lv" else (high_v * ratio, low_v),
            short_circuit_pu=row["vk_percent"] / 100,
            copper_loss_kw=min(row["vkr_percent"], row["vk_percent"]) / 100 * rated_kva,
            iron_loss_kw=iron_loss_kw,
            no_load_current_pu=max(row["i0_percent"] / 100, iron_loss_kw / rated_kva),
            clock=round((row.get("shift_degree") or 0) / 30) % 12,
        )

    def _tap_ratio(self, index: int, row: Row) -> float:
        steps = 0 if row.get("tap_pos") is None else row["tap_pos"] - (row.get("tap_neutral") or 0)
        if not steps or row.get("tap_side") not in ("hv", "lv"):
            return 1
        # Before version 3, pandapower had no such column and took every tap as one of ratio.
        kind, place = row.get("tap_changer_type", "Ratio"), f"{self._name}: trafo '{_label(index, row)}'"
        if kind is None:
            self._notes.append(
                f"{place} has its tap at {row['tap_pos']:g} but no tap_changer_type, so the tap is ignored, as "
                'pandapower ignores it. To apply it, set tap_changer_type to "Ratio".'
            )
            return 1
        shifts = row.get("tap_step_degree") or row.get("tap_phase_shifter")
        if kind != "Ratio" or shifts or row.get("tap_dependency_table"):
            raise InputError(joined([place, message("network_file.tap_changer")], ": "))
        return float(1 + steps * (row["tap_step_percent"] or 0) / 100)


def _label(index: int, row: Row) -> str:
    return str(index if row.get("name") in (None, "") else row["name"])
