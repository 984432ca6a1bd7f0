import numpy as np
import pytest

from peerwatt_platform.spreadsheet import decimal, decimal_column, text_cell, text_column, write_columns


def test_columns_are_written_as_by_hand(tmp_path):
    names = text_column([text_cell(name) for name in ("Zoë", "=1,2", "a")])
    block = [[names], decimal_column(np.array([-50, 120_300, 7_000]), 3), decimal_column(np.zeros(3, dtype=int), 5)]
    nothing = [[names[:0]], *[decimal_column(np.zeros(0, dtype=int), 3)] * 2]
    write_columns(tmp_path / "out.csv", ["member", "kwh", "kw"], [nothing, block])
    assert (tmp_path / "out.csv").read_bytes() == 'member,kwh,kw\nZoë,-0.05,0\n"\'=1,2",120.3,0\na,7,0\n'.encode()


@pytest.mark.parametrize("places", [3, 5, 6])
def test_a_column_is_spelt_as_its_numbers_are_one_by_one(tmp_path, places):
    random = np.random.default_rng(places)
    units = random.integers(-999, 1000, 3000) * 10 ** random.integers(0, 15, 3000) + random.integers(0, 2, 3000)
    write_columns(tmp_path / "out.csv", ["value"], [[decimal_column(units, places)]])
    assert (tmp_path / "out.csv").read_text().split()[1:] == [decimal(value, places) for value in units.tolist()]
