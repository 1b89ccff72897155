import json
import os
from unittest import mock

import pytest

from lls_ingest import FrameKind
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.writing.backfill import leave_parcel, waiting_parcels
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.backfill.recover import Recoverer, quarantine_files
from lls_ingest.errors import OperatorError
from lls_ingest.ingest.days import Parcel
from lls_ingest.settings.model import Settings
from tests.support import wire
from tests.support.in_process import running
from tests.support.waiting import until


def recover(data):
    settings = Settings.model_validate({"archive": {"directory": data}})
    Recoverer(settings, lambda _: None).recover(quarantine_files(ArchiveDirectory.of(settings)))


@pytest.mark.parametrize("in_one_read", [True, False])
async def test_recover_does_not_join_pieces_that_had_a_frame_between_them(tmp_path, in_one_read):
    pieces = [wire.stroke(1)[:40], wire.stroke(2), wire.stroke(1)[40:]]
    async with running(tmp_path, wire.NOON) as daemon:
        link = daemon.tcp()
        if not in_one_read:
            link.sendall(pieces.pop(0) + pieces.pop(0))
            await until(daemon.archived)
        link.sendall(b"".join(pieces))
    recover(tmp_path)
    assert daemon.archived() == wire.stroke(2)


@pytest.mark.parametrize(
    ("cut", "field", "between", "is_joined"),
    [
        (40, '"follows":true,', "", True),
        (40, '"follows":true,', "{torn\n", False),
        (40, "", "", False),
        (66, "", "", True),
    ],
)
def test_recover_joins_lines_that_say_so_and_older_lines_only_at_a_sync_word(tmp_path, cut, field, between, is_joined):
    frame = wire.stroke(1, reserved=b"\xeb\x90\x01")
    start = '{"version":1,"time":"2026-07-01T12:00:00.000+08:00","sender":"udp://192.0.2.1:1","reason":"cut",'
    lines = [f'{start}{field}"hex":{json.dumps(piece.hex())}}}\n' for piece in (frame[:cut], frame[cut:])]
    (tmp_path / "quarantine").mkdir()
    (tmp_path / "quarantine" / "20260701.jsonl").write_text(between.join(lines))
    recover(tmp_path)
    assert [path.read_bytes() for path in tmp_path.glob("*.bin")] == [frame] * is_joined


def test_frames_left_for_the_daemon_never_replace_those_that_still_wait(tmp_path):
    directory = ArchiveDirectory(tmp_path, "BABJ")
    parcels = [Parcel(FrameKind.STROKE, wire.NOON.date(), frame) for frame in wire.strokes([1, 2])]
    for parcel in parcels:
        leave_parcel(directory, parcel)
    assert sorted(parcel for _, parcel in waiting_parcels(directory)) == parcels


def quarantine(data, frame):
    line = {"version": 1, "time": wire.NOON.isoformat(), "sender": "udp://192.0.2.1:1", "reason": "cut"}
    (data / "quarantine").mkdir()
    (data / "quarantine" / "20260701.jsonl").write_text(json.dumps(line | {"hex": frame.hex()}) + "\n")


def test_recover_fails_if_its_frames_cannot_be_synced(tmp_path, monkeypatch):
    quarantine(tmp_path, wire.stroke(1))
    monkeypatch.setattr(os, "fdatasync", mock.Mock(side_effect=OSError("the disk fails")))
    with pytest.raises(OperatorError, match="the disk fails"):
        recover(tmp_path)


def test_recover_leaves_out_a_frame_that_is_stored_between_its_search_and_its_lock(tmp_path, monkeypatch):
    quarantine(tmp_path, wire.stroke(1))
    path, lock = tmp_path / wire.flash_file(), DailyFiles.lock
    monkeypatch.setattr(DailyFiles, "lock", lambda files: (path.write_bytes(wire.stroke(1)), lock(files)))
    recover(tmp_path)
    assert path.read_bytes() == wire.stroke(1)
