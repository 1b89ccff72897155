import numpy as np
import pytest

from lls_ingest.formats.globe import bearing_rad, distance_km


def test_globe_by_known_figures():
    assert distance_km((0, 0), (90, 0)) == pytest.approx(10_007.5, abs=0.1)
    assert distance_km((179.5, 60), (-179.5, 60)) == pytest.approx(55.6, abs=0.1)
    assert np.degrees(bearing_rad((0, 0), [(0, 1), (1, 0)])) == pytest.approx([0, 90])
