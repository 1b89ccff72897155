import numpy as np
import pytest

from lls_ingest.quality.geodesy import bearing_rad, compass, degrees_of, distance_km, point_at


@pytest.mark.parametrize(
    ("end", "km", "bearing_deg"), [((5, 0), 5 * 111.319491, 90), ((0, -1), 110.574389, 180)], ids=["east", "south"]
)
def test_a_degree_from_the_equator_has_its_length_on_the_ellipsoid(end, km, bearing_deg):
    start = point_at(0, 0)
    chord = point_at(*end) - start
    assert distance_km(chord) == pytest.approx(km, abs=0.002)
    assert abs(np.degrees(bearing_rad(compass(start), chord))) == pytest.approx(bearing_deg)


def test_degrees_come_back():
    assert degrees_of(point_at(-101.8, 33.6)) == pytest.approx([-101.8, 33.6], abs=1e-9)
