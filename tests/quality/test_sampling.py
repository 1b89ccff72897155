import numpy as np

from lls_ingest.quality.sampling import Sample

ROW = np.dtype([("draw", "f8"), ("stations", "i4", 2)])


def test_a_busy_station_keeps_its_quota_and_a_quiet_one_keeps_all():
    sample, rng = Sample(ROW, stations=2, quota=50), np.random.default_rng(0)
    for _ in range(30):
        rows = np.zeros(1000, ROW)
        rows["draw"], rows["stations"] = rng.random(1000), (0, -1)
        rows["stations"][0] = (1, -1)
        sample.add(rows)
    assert np.bincount(sample.rows()["stations"][:, 0]).tolist() == [50, 30]
