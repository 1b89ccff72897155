import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.inbox import PATIENCE_S, SETTLE_S, Inbox
from lls_ingest.metadata.months import month_number
from lls_ingest.metadata.reading import LARGEST_DOCUMENT, parse_document, read_document
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.metadata.streams import DocumentStreams
from tests.support import wire
from tests.support.metadata import annex_b, plain, station_list
from tests.support.streams import TCP


@pytest.fixture
def store(tmp_path):
    return MetadataStore(ArchiveDirectory(tmp_path, "BABJ"))


def add(store, text, now=wire.NOON):
    return len(store.add(parse_document(text.encode(), "file").entries, now))


def names_by_month(folder):
    files = sorted(folder.glob("*.xml"))
    return {file.stem[-6:]: [entry.record.name for entry in read_document(file).entries] for file in files}


def test_update_appends_in_its_own_month_and_an_identical_record_does_not(store, tmp_path):
    updates = {"StationName": "甲", "Date": "20171031000000"}, {"StationName": "乙", "Date": "20171101000000"}
    assert [add(store, text) for text in (plain(), annex_b({}, *updates), plain(*updates))] == [1, 2, 0]
    assert names_by_month(tmp_path) == {"201710": ["北京", "甲"], "201711": ["乙"]}
    assert (tmp_path / "UPAR-LLS-StationMetadata_I_54511_201710.xml").exists()


def test_update_for_an_earlier_month_reaches_the_months_begun_since(store, tmp_path):
    add(store, plain())
    store.begin_months(range(month_number(date(2017, 11, 1)), month_number(date(2018, 1, 1))))
    add(store, plain({"StationName": "新", "Date": "20171115000000"}, {"StationName": "旧", "Date": "20170901000000"}))
    assert names_by_month(tmp_path) == {
        "201709": ["旧"],
        "201710": ["北京"],
        "201711": ["北京", "新"],
        "201712": ["北京", "新"],
    }
    assert [record.name for record in store.registry().latest()] == ["新"]
    assert [record.name for record in store.history()] == ["旧", "北京", "新"]
    assert store.registry(date(2017, 10, 5)).latest()[0].name == "北京"


def test_list_without_dates_is_dated_now_erases_nothing_and_adds_nothing_twice(store):
    add(store, plain())
    assert add(store, station_list(("54511", "北京", (116.469, 39.8067)))) == 0
    moved = station_list(("54511", "北京", (116.5, 39.9)))
    assert (add(store, moved), add(store, moved, wire.NOON + timedelta(days=40))) == (1, 0)
    (record,) = store.registry().latest()
    assert (record.reported_at, record.longitude, record.manufacturer) == (wire.NOON, 116.5, "HYSB")


def test_damaged_file_is_never_overwritten_and_the_registry_falls_back(store, tmp_path):
    add(store, plain({}, {"StationName": "乙", "Date": "20171101000000"}))
    damaged = tmp_path / "UPAR-LLS-StationMetadata_I_54511_201711.xml"
    damaged.write_text("<schema>")
    with pytest.raises(Refusal, match="201711"):
        add(store, plain({"StationID": "11111"}, {"Date": "20171102000000"}))
    registry = store.registry()
    assert ([record.name for record in registry.latest()], len(registry.faults)) == (["北京"], 1)
    assert damaged.read_text() == "<schema>"


def test_writers_side_by_side_lose_no_record(tmp_path):
    def work(second):
        return add(MetadataStore(ArchiveDirectory(tmp_path, "BABJ")), plain({"Date": f"201710301515{second:02}"}))

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(work, range(24))) == 24 == len(names_by_month(tmp_path)["201710"])


class TestInbox:
    @pytest.fixture(autouse=True)
    def _inbox(self, store, tmp_path):
        self.folder, self.steady_s = tmp_path / "inbox", 0
        self.inbox = Inbox(self.folder, store, lambda: self.steady_s)
        self.folder.mkdir()

    def after(self, seconds):
        self.inbox.collect(wire.NOON)
        self.steady_s += seconds
        self.inbox.collect(wire.NOON)
        return sorted(path.parent.name for path in self.folder.rglob("*") if path.is_file())

    def test_file_still_open_is_left_alone_however_long(self, store):
        text = station_list(("54511", "北京", (116.469, 39.8067))).encode()
        with (self.folder / "list.csv").open("wb", buffering=0) as copy:
            copy.write(text[:-4])
            assert self.after(100 * PATIENCE_S) == ["inbox"]
            copy.write(text[-4:])
        assert self.after(SETTLE_S) == ["imported"]
        assert store.registry().latest()[0].latitude == 39.8067

    @pytest.mark.parametrize(("file_system", "outcome"), [("nfs4", "imported"), ("cifs", "imported"), ("xfs", "inbox")])
    def test_refused_lease_means_a_writer_only_on_a_local_disk(self, store, tmp_path, file_system, outcome):
        device, mounts = self.folder.stat().st_dev, tmp_path / "mountinfo"
        mounts.write_text(
            "20 1 4095:1 / /other rw - nfs4 host:/other rw\n"
            f"21 1 {os.major(device)}:{os.minor(device)} / /srv rw shared:1 - {file_system} source rw\n"
        )
        self.inbox = Inbox(self.folder, store, lambda: self.steady_s, mounts)
        (self.folder / "list.csv").write_text(station_list(("54511", "北京", (116.469, 39.8067))))
        with (self.folder / "list.csv").open("ab"):  # Makes this disk answer EAGAIN, as NFS does with no writer.
            assert (self.after(PATIENCE_S - 1), self.after(1)) == (["inbox"], [outcome])

    def test_copy_that_stalls_is_not_refused(self):
        (self.folder / "a.xml").write_text(plain()[:200])
        assert self.after(PATIENCE_S - 1) == ["inbox"]
        (self.folder / "a.xml").write_text(plain())
        assert self.after(SETTLE_S) == ["imported"]

    def test_bad_file_is_set_aside_with_its_reason_and_other_things_are_left(self):
        (self.folder / "a.xml").write_text(plain({"Power": "7"}))
        (self.folder / "b.xml.part").write_text("<")
        assert self.after(PATIENCE_S) == ["inbox", "refused", "refused"]
        assert next(self.folder.glob("refused/*.reason.txt")).read_text().startswith("a.xml, line 25: Power")


@pytest.mark.parametrize("size", [1, 7, 10**6])
def test_connection_is_cut_into_documents_however_it_arrives(size):
    streams, texts = DocumentStreams(), [plain(), annex_b(), "a list"]
    for chunk in wire.split("".join(texts).encode(), size):
        streams.feed(TCP, chunk)
    assert len(streams.complete) == 2
    streams.end(TCP)
    assert [data.decode().strip() for _, data in streams.complete] == [text.strip() for text in texts]


def test_endless_document_is_dropped_and_counted():
    streams = DocumentStreams()
    for _ in range(3 * LARGEST_DOCUMENT // 2**16):
        streams.feed(TCP, bytes(2**16))
    assert (streams.tails(), streams.documents_dropped) == ({}, 1)
