"""A real server that loses its tail, discards, limits and refuses."""

import json
import shutil
import time

import pytest

from lls_ingest.forwarding.nats_connection import Mark
from lls_ingest.forwarding.nats_durable import Progress
from lls_ingest.forwarding.nats_receipts import Receipts
from lls_ingest.storage.state import load_state
from tests.support import wire
from tests.support.nats_server import Cluster
from tests.support.waiting import PATIENCE_S, wait_until

NOW = wire.now()
FRAMES = wire.strokes(range(1000), NOW)


@pytest.fixture
def server(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


def configured(folder, text):
    (folder / "server.conf").write_text(text)
    return Cluster(folder, options=[f"--config={folder}/server.conf"])


def archiver_of(server, daemons, archive=None, **nats):
    nats |= {"servers": server.urls, "publish": False, "consume": True}
    return daemons("archiver", nats=nats, archive={"sync_interval_s": 0.1} | (archive or {})).start()


def add_stream(server, **limits):
    assert server.ask(lambda js: js.add_stream(name="LLS", subjects=["lls.>"], **limits))


def publish(server, payloads, centre="BABJ", headers=None):
    async def each(jetstream):
        return [await jetstream.publish(f"lls.stroke.{centre}", payload, headers=headers) for payload in payloads]

    assert server.ask(each)


def consumer(server):
    return wait_until(lambda: server.ask(lambda js: js.consumer_info("LLS", "archiver")))


def wait_for_acknowledgements(server):
    wait_until(lambda: (info := consumer(server)).num_ack_pending == info.num_pending == 0)


def wait_for_target(daemon, **wanted):
    wait_until(lambda: daemon.has_health() and wanted.items() <= daemon.has_health()["targets"][0].items())


async def next_look_at_a_message(jetstream):
    """Returns when a publisher checks its last message, which is when it would move its position."""
    requests = await jetstream._nc.subscribe("$JS.API.STREAM.MSG.GET.LLS")
    return await requests.next_msg(PATIENCE_S)


class PowerCut:
    """What the stream gets after this is made is lost when it strikes. The consumers' state survives."""

    def __init__(self, server, folder):
        self._server, self._synced = server, folder / "synced"
        (self._messages,) = folder.glob("n0/**/LLS/msgs")
        shutil.copytree(self._messages, self._synced)

    def strike(self):
        process = self._server.processes["n0"]
        process.terminate()  # A killed server may not have written the consumers' state yet.
        process.wait(PATIENCE_S)
        shutil.rmtree(self._messages)
        shutil.copytree(self._synced, self._messages)
        self._server.start("n0")


@pytest.mark.parametrize("meanwhile", ["running", "stopped", "numbers reused"])
def test_publisher_sends_again_what_a_power_cut_took(tmp_path, server, daemons, meanwhile):
    add_stream(server)
    publish(server, FRAMES[:1])
    cut = PowerCut(server, tmp_path)
    receiver = daemons("receiver", nats={"servers": server.urls}).start()
    receiver.tcp().sendall(b"".join(FRAMES[1:100]))
    wait_for_target(receiver, frames=99)
    assert server.ask(next_look_at_a_message)
    {"running": list, "stopped": receiver.stop, "numbers reused": receiver.freeze}[meanwhile]()
    cut.strike()
    publish(server, FRAMES[100:110] if meanwhile == "numbers reused" else FRAMES[:1])
    (receiver.start if meanwhile == "stopped" else receiver.thaw)()
    archiver_of(server, daemons).wait_for_frames(FRAMES[: 110 if meanwhile == "numbers reused" else 100])


def test_publisher_repeats_nothing_for_a_server_that_kept_all_and_moves_on_after_its_sync(server, daemons):
    receiver = daemons("receiver", nats={"servers": server.urls, "server_sync_interval_s": 2}).start()
    receiver.udp().send(FRAMES[0])
    wait_for_target(receiver, frames=1)
    (position,) = receiver.data.glob("state/readers/nats*.json")
    before = position.read_bytes()
    server.kill("n0")
    server.start("n0")
    wait_until(lambda: position.read_bytes() != before)
    receiver.stop()
    receiver.start().udp().send(FRAMES[1])
    archiver = archiver_of(server, daemons)
    archiver.wait_for_frames(FRAMES[:2])
    assert archiver.stop()["frames_duplicate"] == 0


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_restarts_repeat_nothing_and_a_power_cut_after_them_loses_nothing(tmp_path, server, daemons, end):
    add_stream(server)
    publish(server, FRAMES[:1])
    cut, receiver = PowerCut(server, tmp_path), daemons("receiver", nats={"servers": server.urls})
    saved = receiver.data / "state/published-LLS.json"
    for count in (2, 3, 4):
        receiver.start().udp().send(FRAMES[count - 1])
        receiver.wait_for_archive(b"".join(FRAMES[1:count]))
        wait_for_target(receiver, frames=1, lag_frames=0)
        if end == "kill":
            wait_until(lambda count=count: saved.exists() and f'"sequence":{count},' in saved.read_text())
        getattr(receiver, end)()
    assert server.ask(lambda js: js.stream_info("LLS")).state.messages == 4
    cut.strike()
    assert receiver.start().wait_for("publishing_again")["frames"] == 3
    archiver_of(server, daemons).wait_for_frames(FRAMES[:4])


def test_publisher_whose_position_is_damaged_sends_all_again_whatever_its_receipts_say(server, daemons):
    receiver = daemons("receiver", nats={"servers": server.urls}).start()
    receiver.udp().send(FRAMES[0])
    wait_for_target(receiver, frames=1)
    receiver.stop()
    (receiver.data / "state/readers/nats-LLS.json").write_text("{")
    wait_for_target(receiver.start(), frames=1)


def test_version_1_receipts_open_and_go_on_ageing(tmp_path):
    (path := tmp_path / "published").write_bytes(
        b'{"version":1,"stream_created":"then","last":{"sequence":7,"digest":"ab"},"groups":['
        b'{"places":{"a":[[[88,5,88]],0]},"frames":1,"age_s":151},'
        b'{"places":{"a":[[[176,6,176]],0]},"frames":1,"age_s":1}]}'
    )
    (earlier := Receipts(path, 120)).recall()
    earlier.save()
    receipts = Receipts(path, 120)
    assert receipts.recall()["a"].offset == 176
    assert [places["a"].offset for places in receipts.take_synced(time.monotonic())] == [88]
    assert (receipts.last, receipts.stream_created) == (Mark(sequence=7, digest="ab"), "then")


def test_archiver_that_is_past_the_lost_tail_misses_none_of_the_reused_numbers(tmp_path, server, daemons):
    add_stream(server)
    publish(server, FRAMES[:5])
    cut = PowerCut(server, tmp_path)
    publish(server, FRAMES[5:10])
    archiver = archiver_of(server, daemons)
    wait_for_acknowledgements(server)
    archiver.stop()
    cut.strike()
    publish(server, FRAMES[10:30])
    archiver.start().wait_for_frames(FRAMES[:30])
    assert archiver.wait_for("consumer_set_back")["sequence"] == 2


def test_stream_that_is_deleted_is_made_and_filled_again(server, daemons):
    receiver, archiver = daemons("receiver", nats={"servers": server.urls}).start(), archiver_of(server, daemons)
    receiver.udp().send(FRAMES[0])
    wait_until(lambda: consumer(server).ack_floor.stream_seq)
    archiver.stop()
    receiver.udp().send(FRAMES[1])
    wait_for_target(receiver, frames=2)
    assert server.ask(lambda js: js.delete_stream("LLS"))
    archiver.start().wait_for_frames(FRAMES[:2])
    archiver.wait_for("consumer_set_back")


@pytest.mark.parametrize(("limit", "centre"), [("max_msgs", "*"), ("max_msgs", "BABJ"), ("max_msgs_per_subject", "*")])
def test_messages_discarded_while_the_archiver_was_away_are_counted(server, daemons, limit, centre):
    add_stream(server, **{limit: 5})
    publish(server, FRAMES[:1], "BCWH")
    publish(server, FRAMES[:1])
    archiver = archiver_of(server, daemons, consume_centre=centre)
    wait_for_acknowledgements(server)
    assert archiver.stop()["targets"][0]["messages_discarded"] == 0
    publish(server, FRAMES[1:13])
    event = archiver.start().wait_for("messages_discarded")
    assert (event["messages"], event["exact"]) == (7, centre == "*")
    archiver.wait_for_frames(FRAMES[:1] + FRAMES[8:13])
    assert archiver.stop()["targets"][0]["messages_discarded"] == 7


@pytest.mark.parametrize(
    ("config", "limits"),
    [
        ("max_payload: 2048\njetstream { limits { max_request_batch: 3, max_ack_pending: 20 } }", {}),
        ("", {"max_msg_size": 2048}),
    ],
)
def test_limits_are_worked_within(tmp_path, daemons, config, limits):
    with configured(tmp_path, config) as server:
        add_stream(server, **limits)
        receiver, archiver = daemons("receiver", nats={"servers": server.urls}).start(), archiver_of(server, daemons)
        receiver.tcp().sendall(b"".join(FRAMES))
        archiver.wait_for_frames(FRAMES)
        assert receiver.events("target_failed") + archiver.events("target_failed") == []


def test_full_stream_is_named_and_what_it_refused_is_lag(server, daemons):
    add_stream(server, max_msgs=1, discard="new")
    publish(server, FRAMES[:1])
    receiver = daemons("receiver", nats={"servers": server.urls}).start()
    receiver.udp().send(FRAMES[1])
    assert "maximum messages" in receiver.wait_for("target_failed")["error"]
    wait_for_target(receiver, lag_frames=1, frames=0)
    server.ask(lambda js: js.purge_stream("LLS"))
    wait_for_target(receiver, lag_frames=0, frames=1, error=None)


@pytest.mark.parametrize("denied", ["$JS.ACK.>", "$JS.API.STREAM.MSG.GET.>"])
def test_refused_permission_is_named(tmp_path, daemons, denied):
    users = [{"user": "lls", "password": "s3cret", "permissions": {"publish": {"deny": [denied]}}}]
    with configured(tmp_path, json.dumps({"authorization": {"users": users}})) as server:
        nats = {"servers": server.urls, "user": "lls", "password": "s3cret", "consume": True}
        daemon = daemons("both", nats=nats).start()
        daemon.udp().send(FRAMES[0])
        error = daemon.wait_for("target_failed")["error"].lower()
        assert f'permissions violation for publish to "{denied[:-1].lower()}' in error


def test_unreadable_messages_are_acknowledged_only_once_kept_and_block_nothing(server, daemons):
    add_stream(server)
    publish(server, [b"later"], headers={"Lls-Version": "2"})
    publish(server, [b"noise", *FRAMES[:3]])
    archiver = archiver_of(server, daemons)
    archiver.wait_for_frames(FRAMES[:3])
    wait_for_acknowledgements(server)
    wait_for_target(archiver, messages_unreadable=2)
    assert [path.read_bytes() for path in sorted(archiver.data.glob("quarantine/*.message"))] == [
        b'{"version": 1, "subject": "lls.stroke.BABJ", "headers": {"Lls-Version": "2"}}\nlater',
        b'{"version": 1, "subject": "lls.stroke.BABJ", "headers": {}}\nnoise',
    ]
    shutil.rmtree(archiver.data / "quarantine")
    (archiver.data / "quarantine").touch()
    publish(server, [b"later"], headers={"Lls-Version": "2"})
    publish(server, FRAMES[3:4])
    archiver.wait_for("message_not_kept")
    archiver.wait_for_frames(FRAMES[:4])
    wait_until(lambda: consumer(server).num_ack_pending == 1)
    assert consumer(server).ack_floor.stream_seq == 5


def test_ack_wait_of_an_existing_consumer_follows_the_sync_interval(server, daemons):
    add_stream(server)
    assert server.ask(lambda js: js.add_consumer("LLS", durable_name="archiver", filter_subject="lls.*.*", ack_wait=10))
    archiver_of(server, daemons, archive={"sync_interval_s": 60})
    wait_until(lambda: consumer(server).config.ack_wait == 125)


def test_version_1_progress_opens(tmp_path):
    (path := tmp_path / "progress").write_bytes(b'{"version":1,"through":9,"marks":[{"sequence":7,"digest":"ab"}]}')
    assert load_state(path, Progress) == Progress(through=9, marks=[Mark(sequence=7, digest="ab")])
