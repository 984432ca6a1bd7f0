import numpy as np
import pytest

from peerwatt import arrays
from peerwatt.arrays import ALL, Filling

TABLE = np.array([[1, -2, 3, 4], [0, 0, 0, 0], [5, 6, 7, 8]])
LEFT, RIGHT = slice(2), slice(2, 4)


def filled(*pieces):
    filling = Filling(3, 4)
    for rows, span, values in pieces:
        filling.put(rows, span, values)
    return filling.table


def test_a_table_written_at_once_is_not_copied():
    assert filled((ALL, ALL, TABLE)) is TABLE


@pytest.mark.parametrize("places", [[(ALL, LEFT), (ALL, RIGHT)], [(slice(1), ALL), (slice(1, 3), ALL)]])
@pytest.mark.parametrize(("last", "bits"), [(2**24 - 1, 32), (2**24, 64), (-(2**24), 64), (2**62, 64)])
def test_a_table_written_in_parts_is_as_wide_as_its_largest_number_needs(places, last, bits):
    table = TABLE.copy()
    table[-1, -1] = last
    found = filled(*((rows, span, table[rows, span]) for rows, span in places))
    assert found.tolist() == table.tolist() and 8 * found.itemsize == bits


def test_rows_that_are_alike_are_kept_once_until_one_differs():
    alike = np.broadcast_to(TABLE[0], TABLE.shape)
    found = filled((ALL, LEFT, alike[:, LEFT]), (ALL, RIGHT, alike[:, RIGHT]))
    assert found.tolist() == [[1, -2, 3, 4]] * 3 and found.strides[0] == 0
    found = filled((ALL, LEFT, alike[:, LEFT]), (ALL, RIGHT, TABLE[:, RIGHT]))
    assert found.tolist() == [[1, -2, 3, 4], [1, -2, 0, 0], [1, -2, 7, 8]]
    found = filled((ALL, LEFT, TABLE[:, LEFT]), (ALL, RIGHT, alike[:, RIGHT]))
    assert found.tolist() == [[1, -2, 3, 4], [0, 0, 3, 4], [5, 6, 3, 4]]


def test_parts_are_few_and_cover_everything():
    assert arrays.parts(100, 96) == [slice(0, 100)]
    many = arrays.parts(10_001, 2976)
    assert len(many) == 16 and [row for part in many for row in range(10_001)[part]] == list(range(10_001))
