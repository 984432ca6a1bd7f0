import numpy as np
import pytest

from peerwatt_platform.spreadsheet import csv_rows, decimal, decimal_column, text_cell, text_column


def test_columns_are_written_as_by_hand():
    names = text_column([text_cell(name) for name in ("Zoë", "=1,2", "a")])
    block = [[names], decimal_column(np.array([-50, 120_300, 7_000]), 3), decimal_column(np.zeros(3, dtype=int), 5)]
    nothing = [[names[:0]], *[decimal_column(np.zeros(0, dtype=int), 3)] * 2]
    spelt = csv_rows(nothing) + csv_rows(block)
    assert spelt == 'Zoë,-0.05,0\n"\'=1,2",120.3,0\na,7,0\n'.encode()


@pytest.mark.parametrize("places", [3, 5, 6])
def test_a_column_is_spelt_as_its_numbers_are_one_by_one(places):
    random = np.random.default_rng(places)
    units = random.integers(-999, 1000, 3000) * 10 ** random.integers(0, 15, 3000) + random.integers(0, 2, 3000)
    spelt = csv_rows([decimal_column(units, places)])
    assert spelt.decode().split() == [decimal(value, places) for value in units.tolist()]
