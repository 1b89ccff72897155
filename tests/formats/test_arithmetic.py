"""A lone frame is judged with Python's numbers and a batch with NumPy's. Both must give the same answers."""

import numpy as np
import pytest

from lls_ingest.formats.checksum import RULES, fit_table, rule_named
from lls_ingest.formats.codes import MISSING_NUMBER
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STATUS, STROKE
from lls_ingest.formats.tables import blank_table, encode_table
from lls_ingest.formats.validation import VERDICTS, Reason, validate
from lls_ingest.ingest.days import DayRule

pytestmark = pytest.mark.parametrize("layout", [STATUS, STROKE], ids=["status", "stroke"])

RULE = rule_named("sum8:0")
NOW_S = 1_780_000_000
COUNT = 1500


def at_the_edges(layout):
    """Simulated frames of both byte orders, with values on either side of every limit, and some damaged."""
    random = np.random.default_rng(484)
    table = blank_table(layout, COUNT)
    ahead_s = random.choice([0, 0, 600, 601, -86_400, -86_401], COUNT)
    table["time_utc"] = (NOW_S + ahead_s).view("M8[s]")
    rows = encode_table(layout, table, "little", RULE).copy()
    fields = rows.view(layout.dtype)[:, 0]
    for name, most in (("longitude", 180), ("latitude", 90)):
        beyond = np.nextafter(np.float32(most), np.float32(np.inf))
        edges = [most, -most, beyond, -beyond, 0, MISSING_NUMBER, -MISSING_NUMBER, np.nan, np.inf]
        fields[name] = random.choice([*edges, *[most / 3] * 20], COUNT)
    if layout is STROKE:
        fields["stroke_type"] = random.choice([-1, 0, 1, 2, 3, 4, 5, MISSING_NUMBER, 2**31 - 1], COUNT)
    rows[::2] = layout.swap(rows[::2])
    for is_sealed in (True, False):
        damaged = random.choice(COUNT, COUNT // 5)
        rows[damaged, random.integers(3, layout.size, size=len(damaged))] = random.integers(256, size=len(damaged))
        if is_sealed:
            RULE.seal(rows)
    return rows


def judged(layout, rows):
    frames = Frames.from_rows(layout, rows)
    days, clock_is_off = DayRule("observation", late_days=1).place(frames, NOW_S)
    return list(zip(validate(frames, RULE), frames.big_endian, days, clock_is_off, strict=True))


def test_a_frame_gets_the_same_verdict_byte_order_and_day_alone_as_in_a_batch(layout):
    rows = at_the_edges(layout)
    together = judged(layout, rows)
    assert [judged(layout, row[None])[0] for row in rows] == together

    verdicts, orders, _, clocks = map(set, zip(*together, strict=True))
    met = {VERDICTS[verdict] for verdict in verdicts}
    assert met >= {None, Reason.POSITION, Reason.TIME, Reason.CHECKSUM, Reason.TERMINATOR}
    assert orders == clocks == {True, False}


def test_every_rule_seals_and_checks_a_frame_alone_as_in_a_batch(layout):
    rows = np.random.default_rng(2).integers(256, size=(3, layout.size), dtype=np.uint8)
    for rule in RULES:
        alone = rows[:1].copy()
        rule.seal(alone)
        assert alone[0, -2] == rule.compute(rows)[0]
        assert rule.fits(alone).tolist() == [True]
        assert (fit_table(alone) == fit_table(np.vstack([alone, rows]))[:1]).all()
        alone[0, -2] ^= 1
        assert rule.fits(alone).tolist() == [False]


def test_every_number_reads_the_same_alone_as_in_a_batch(layout):
    rows = np.random.default_rng(3).integers(256, size=(50, layout.size), dtype=np.uint8)
    for name in (name for name in layout.dtype.names if layout.dtype[name].str.startswith("<")):
        np.testing.assert_array_equal([layout.numbers(row[None], name) for row in rows], layout.numbers(rows, name))
