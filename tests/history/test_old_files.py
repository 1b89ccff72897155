"""A page of events does not read the years before it, and misses nothing that a wrong clock put there."""

from pathlib import Path

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.history.files import encode_event
from lls_ingest.history.reading import Query, find_events, newest_first


def test_page_reads_only_the_files_that_reach_its_times(tmp_path, monkeypatch):
    def append(number, *times_us):
        with (folder / f"{number:08}.jsonl").open("ab") as file:
            file.writelines(encode_event(each, "test", None, {"serial": each}) for each in times_us)

    def page():
        read.clear()
        found = find_events(ArchiveDirectory(tmp_path, "BABJ"), [], Query(limit=3), 0)
        return [event["serial"] for event in newest_first(found, 3)]

    (folder := tmp_path / "state" / "history").mkdir(parents=True)
    for number in range(1, 10):
        append(number, 10 * number, 10 * number + 1)
    read, read_bytes = set(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read.add(int(path.stem)) or read_bytes(path))
    assert page() == page() == [91, 90, 81]
    assert read == {8, 9}
    append(2, 85)
    assert page() == [91, 90, 85]
