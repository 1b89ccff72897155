import json
from datetime import timedelta

from lls_ingest.backfill.recover import Recoverer
from lls_ingest.settings.model import Settings
from tests.support import times, wire


def test_only_frames_in_their_stations_time_dialect_are_recovered(tmp_path):
    archived = [times.status("bcd", wire.NOON - timedelta(seconds=30 * n)) for n in range(1, 20)]
    (tmp_path / wire.status_file()).write_bytes(b"".join(archived))
    line = {
        "version": 1,
        "time": wire.NOON.isoformat(),
        "sender": "tcp://192.0.2.7:1",
        "reason": "time",
        "follows": False,
    }
    kept = tmp_path / "kept.jsonl"
    kept.write_text("".join(json.dumps(line | {"hex": times.status(name).hex()}) + "\n" for name in ("short", "bcd")))
    result = Recoverer(Settings.model_validate({"archive": {"directory": tmp_path}}), lambda _: None).recover([kept])
    assert result.rejected_bytes == 82
    assert (tmp_path / wire.status_file()).read_bytes() == b"".join([*archived, times.status("bcd")])
