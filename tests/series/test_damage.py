"""However a file is damaged, it is read to sane series or refused with InputError."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.errors import InputError
from peerwatt.series.summary import summarise
from tests.series.helpers import as_bytes, read
from tests.series.test_formats import SAMPLES
from tests.series.test_roles import READ_AS_THEY_ARE
from tests.series.test_tables import RESAVED

FILES = [as_bytes(content) for content in (*(content for content, _ in SAMPLES.values()), *RESAVED.values())]
FILES += [as_bytes(content) for content, _ in READ_AS_THEY_ARE.values() if len(content) < 3500]
PACKED = [content for content in FILES if content.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b"))]
DEBRIS = [
    *(
        b"",
        b"\n",
        b",",
        b";",
        b'"',
        b"-",
        b".",
        b":",
        b" ",
        b"<",
        b"{",
        b"\x00",
        b"\xff",
        b"0",
        b"9",
        b"99999999999999",
    ),
    *(b"1e308", b"nan", b"24:00", b"+14:00", b"2099-12-31", b"kWh", b"null", b"[]", "٣²".encode()),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 2**16),
        st.sampled_from([0, 1, 1, 2, 4, 20, 10**6]),
        st.sampled_from(DEBRIS) | st.binary(max_size=3) | st.integers(1, 80),
    ),
    min_size=1,
    max_size=4,
)


def damaged(content, edits):
    """Each edit replaces some bytes with debris, or with a repeat of what stands before them."""
    for place, length, debris in edits:
        at = place * 7919 % (len(content) + 1)
        filling = content[max(0, at - debris) : at] if isinstance(debris, int) else debris
        content = content[:at] + filling + content[at + length :]
    return content


def assert_sane_or_refused(content):
    channels = []
    with warnings.catch_warnings(action="error"), suppress(InputError):
        reading = read(content)
        with suppress(InputError):
            channels += [channel for meter in reading.meters().values() for channel in meter.channels.values()]
        with suppress(InputError):
            channels += [quote.channel for quote in reading.quotes()]
        for name in reading.column_names():
            with suppress(InputError):
                channels.append(reading.column(name, "power"))
        with suppress(InputError):
            reading.open_curves()
        summarise(reading)
    for channel in channels:
        assert np.isfinite(channel.values).all()
        assert (channel.ends_s > channel.starts_s).all()
        assert (channel.starts_s[1:] >= channel.ends_s[:-1]).all()


@settings(derandomize=True, deadline=None, max_examples=800, database=None)
@given(st.sampled_from([content for content in FILES if content not in PACKED]), EDITS)
@pytest.mark.full
def test_damaged_text_never_crashes_a_reader(content, edits):
    assert_sane_or_refused(damaged(content, edits))


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.sampled_from(PACKED), st.integers(0, 2**16), st.binary(min_size=1, max_size=4))
@pytest.mark.full
def test_a_damaged_workbook_or_archive_never_crashes_a_reader(content, place, debris):
    assert_sane_or_refused(damaged(content, [(place, len(debris), debris)]))
