import pytest

from peerwatt.series.tables.numbers import parse_numbers


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("odd", ["7.", ".5", "12", "-0.3", "0.12345678901234567"])
def test_a_long_column_with_uneven_decimals_is_read_exactly(mark, odd):
    cells = ["0.1", "1234.567", "10.25", "0.000000000001", "99999.99999999"] * 120
    for column in (cells, [*cells, odd]):
        values = parse_numbers([cell.replace(".", mark) for cell in column], mark, lambda: None)
        assert values.tolist() == [float(cell) for cell in column]
