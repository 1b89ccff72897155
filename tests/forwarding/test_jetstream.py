import random
from datetime import timedelta

import pytest

from lls_ingest.ingest.duplicates import WINDOW_FRAMES
from tests.soak.usage import usage_of
from tests.support import wire
from tests.support.nats_server import Cluster
from tests.support.waiting import wait_until

NOW = wire.now()
ARCHIVER = {"publish": False, "consume": True}


@pytest.fixture
def server(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


def consumer_info(cluster):
    return cluster.ask(lambda jetstream: jetstream.consumer_info("LLS", "archiver"))


def is_caught_up(cluster, *publishers):
    lags = [each.has_health() and each.has_health()["targets"][0] for each in publishers]
    if not all(lag and lag["frames"] and not lag["lag_frames"] and not lag["error"] for lag in lags):
        return False
    info = consumer_info(cluster)
    return info and info.num_pending == info.num_ack_pending == 0


def test_archive_is_the_exact_union_though_the_leader_a_receiver_and_the_archiver_are_killed(tmp_path, daemons):
    with Cluster(tmp_path, size=3) as cluster:
        nats = {"servers": cluster.urls, "replicas": 3}
        receivers = [daemons(name, nats=nats).start() for name in ("one", "other")]
        archiver = daemons("archiver", nats=nats | ARCHIVER).start()
        rng, serials, union = random.Random(484), iter(range(10**6)), set()

        def blow():
            """Each receiver misses a different tenth. All that was sent is in its archive when this returns."""
            frames = wire.strokes((next(serials) for _ in range(8000)), NOW)
            for receiver in receivers:
                share, before = [frame for frame in frames if rng.random() > 0.1], len(receiver.archived())
                union.update(share)
                receiver.tcp().sendall(b"".join(share))
                wait_until(lambda: len(receiver.archived()) == before + 88 * len(share))  # noqa: B023

        blow()
        wait_until(archiver.archived, 90)
        stream = wait_until(lambda: cluster.ask(lambda jetstream: jetstream.stream_info("LLS")))
        assert (stream.config.num_replicas, stream.config.max_age) == (3, 7 * 86_400)
        blow()
        cluster.kill(stream.cluster.leader)
        blow()
        receivers[0].kill()
        receivers[0].start()
        size = len(archiver.archived())
        blow()
        wait_until(lambda: len(archiver.archived()) > size, 90)
        archiver.kill()
        blow()
        archiver.start()
        archiver.wait_for_frames(union)
        wait_until(lambda: is_caught_up(cluster, *receivers), 90)
        archiver.stop()
        archiver.wait_for_frames(union)


def test_backlog_beyond_the_window_adds_each_frame_once(server, daemons):
    frames, nats = wire.strokes(range(WINDOW_FRAMES + 50_000), NOW), {"servers": server.urls}
    late, archiver = daemons("late", nats=nats), daemons("archiver", nats=nats | ARCHIVER)
    for daemon, held in ((late, frames), (archiver, frames[1:-1])):
        daemon.data.mkdir()
        (daemon.data / wire.flash_file(wire.now())).write_bytes(b"".join(held))
        daemon.start()
    archiver.wait_for_health(frames_archived=2, frames_duplicate=len(frames) - 2)


def test_frames_keep_their_day_and_their_learned_rule_and_subjects_choose_the_centre(server, daemons):
    nats, long_ago = {"servers": server.urls}, NOW - timedelta(days=20)
    province = daemons("province", nats=nats, archive={"late_days": 30}).start(env={"LLS_INGEST_CENTRE": "BCWH"})
    elsewhere = daemons("elsewhere", nats=nats).start()
    frames = wire.strokes(range(7), long_ago, rule="xor8:2")
    province.udp().send(b"".join(frames) + wire.status(NOW))
    elsewhere.udp().send(wire.stroke(1, NOW))

    def subjects():
        stream = server.ask(lambda jetstream: jetstream.stream_info("LLS", subjects_filter=">"))
        return set((stream and stream.state.subjects) or ())

    wait_until(lambda: subjects() == {"lls.stroke.BCWH", "lls.status.BCWH", "lls.stroke.BABJ"})
    archiver = daemons("archiver", nats=nats | ARCHIVER | {"consume_centre": "BCWH"}).start()
    archiver.wait_for_health(frames_archived=8, stations_ok=1)
    assert archiver.files() == {wire.flash_file(long_ago): b"".join(frames), wire.status_file(NOW): wire.status(NOW)}


def test_version_1_message_is_acknowledged_only_after_it_is_synced(server, daemon):
    blocked = daemon.data / wire.flash_file(NOW)
    blocked.mkdir(parents=True)
    daemon.configure(nats={"servers": server.urls} | ARCHIVER).start()
    headers = {"Lls-Version": "1", "Lls-Day": NOW.date().isoformat()}
    wait_until(lambda: server.ask(lambda js: js.publish("lls.stroke.BABJ", wire.stroke(1, NOW), headers=headers)))
    daemon.wait_for("write_failed")
    daemon.wait_for("health", len(daemon.events("health")) + 20)
    assert consumer_info(server).num_ack_pending == 1
    blocked.rmdir()
    wait_until(lambda: consumer_info(server).num_ack_pending == 0)
    assert daemon.archived() == wire.stroke(1, NOW)


def test_publisher_outlasts_a_server_that_is_down(server, daemons):
    server.kill("n0")
    receiver = daemons("receiver", nats={"servers": server.urls}).start()
    receiver.udp().send(wire.stroke(1, NOW))
    wait_until(
        lambda: receiver.has_health(frames_archived=1) and receiver.has_health()["targets"][0]["lag_frames"] == 1
    )
    receiver.wait_for("target_failed")
    receiver.stop()
    server.start("n0")
    receiver.start()
    daemons("archiver", nats={"servers": server.urls} | ARCHIVER).start().wait_for_archive(wire.stroke(1, NOW))


def test_frames_that_wait_for_the_servers_sync_are_not_kept_in_memory(server, daemons):
    def memory_mib_after(count):
        with (publisher.data / wire.flash_file(wire.now())).open("ab") as file:
            file.write(wire.stroke(0, NOW) * 200_000)
        wait_until(lambda: (health := publisher.has_health()) and health["targets"][0]["frames"] == count)
        return usage_of(publisher.process.pid).memory_mib

    publisher = daemons("publisher", nats={"servers": server.urls}).start()
    sizes = [memory_mib_after(200_000 * step) for step in range(1, 5)]
    assert sizes[-1] - sizes[0] < 25  # The frames between the two are 50 MiB.
