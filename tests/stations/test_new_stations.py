from tests.support import wire
from tests.support.bench import PLACES, Bench


def test_storm_from_stations_not_heard_before_is_counted_for_each_of_them():
    bench = Bench("")
    names = ["A", "B"] * 700 + ["A", "C"] * 700
    bench.send(*(wire.stroke(number, bench.now, place=PLACES[name]) for number, name in enumerate(names)))
    assert bench.picture.rows["strokes"].tolist() == [1400, 700, 700]
    assert bench.monitor.ledger.frames_without_station == 0
