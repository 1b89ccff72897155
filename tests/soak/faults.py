"""What the soak does to the network. Each fault sends frames of its own, and leaves every process running."""

import os
import resource
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.soak.ledger import DAYS, MUST_ARRIVE, RECOVERABLE, REJECTED
from tests.support import wire
from tests.support.process import run, settings_for, toml
from tests.support.waiting import wait_until

STEPS_S = (3600, 3 * 86_400, 400 * 86_400, 3650 * 86_400)
_COPIED_BYTES = 2**26


def restart(net):
    net.send()
    net.stop_receiver()
    net.send(500)
    net.start_receiver()


def stall(net):
    net.receiver.freeze()
    net.send(5000, net.udp)
    net.receiver.thaw()


def full_disk(net):
    """Until the buffer is full too, and datagrams are dropped."""

    def limit_files(size):
        resource.prlimit(net.receiver.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def dropped_after_more():
        net.send(500, net.udp)
        return net.receiver.has_health()["frames_dropped"]

    # The limit is on every file, so it must leave the log room to grow.
    size = 0
    while size < net.receiver.log.stat().st_size + 500_000:
        net.send(6000, net.tcp)
        dropped = net.settle()["frames_dropped"]
        size = net.latest_file().stat().st_size
    limit_files(size + net.rng.randrange(1000))
    net.send(300, net.tcp)
    wait_until(lambda: dropped_after_more() > dropped, net.patience_s)
    net.send(300, net.tcp)
    limit_files(resource.RLIM_INFINITY)


def reload(net):
    net.receiver.process.send_signal(signal.SIGHUP)
    net.send()


def reconnect(net):
    net.send()
    for link in net.udp + net.tcp:
        link.close()
    net.connect()


def crash(net):
    """Only when all is read, since a killed process takes its counts with it."""
    net.send()
    net.count_outcomes(net.settle())
    net.receiver.kill()
    with net.latest_file().open("ab") as file:
        file.write(net.rng.choice([wire.stroke()[:40], bytes(88), bytes(4096)]))
    net.start_receiver()
    net.connect()


def clock_steps(net):
    """Ahead and behind, in either order. Half of the time the clock stays wrong for the faults that follow."""
    for sign in net.rng.sample([1, -1], 2):
        net.set_clock(sign * net.rng.choice(STEPS_S))
        net.send()
        net.settle()
    net.receiver.wait_for("host_clock_stepped")
    if net.rng.random() < 0.5:
        net.set_clock(0)


def copied_archive(net):
    """As for a move to a new disk, with or without the files' times.

    The larger a file, the likelier it is to be linked instead, or a long soak would do little but copy.
    """

    def copy(source, target):
        is_copied = net.rng.random() * Path(source).stat().st_size < _COPIED_BYTES
        (shutil.copyfile if is_copied else os.link)(source, target)
        shutil.copystat(source, target)
        if not keeps_times:
            os.utime(target)

    net.send()
    net.stop_receiver()
    net.archiver.stop()
    for data in (net.receiver.data, net.archiver.data):
        old = data.rename(data.with_name("old"))
        keeps_times = net.rng.random() < 0.5
        shutil.copytree(old, data, copy_function=copy)
        shutil.rmtree(old)
    net.send(500)
    net.start_receiver()
    net.archiver.start()


def merge(net):
    """Twice into one earlier day, so that its file is replaced. Half of those frames then come from a sensor too."""
    capture, days_old = net.receiver.config.with_name("capture"), net.rng.randrange(1, DAYS)
    command = ("merge", "--config", net.receiver.config, "--into", net.receiver.data, capture)
    for _ in range(2):
        rows = net.ledger.issue([MUST_ARRIVE] * 500, days_old)
        with capture.open("ab") as file:
            file.write(rows.tobytes())
        result = _run_beside(net, *command)
        if "is being written by a running lls-ingest" in result.stderr:
            net.settle()
            restart(net)  # Quicker than the two minutes after which it lets go of the file.
            result = run(*command)
        assert result.returncode == 0, result.stderr
        net.merged += len(rows)
    net.send_stream(net.tcp[0], rows[::2])
    net.tallies[net.receiver].forget(wire.flash_file(net.ledger.days[days_old]))


def recover(net):
    """With no checksum asked for, the spoilt frames pass. Earlier faults may have kept some out of quarantine."""
    net.settle()
    rows = net.ledger.issue([REJECTED] * 100)
    net.send_stream(net.tcp[0], rows)
    quarantine, last = net.receiver.data / "quarantine", rows[-1].tobytes().hex()
    wait_until(lambda: any(last in path.read_text() for path in quarantine.glob("*.jsonl")))
    lenient = net.receiver.config.with_name("lenient.toml")
    lenient.write_text(toml(settings_for(net.receiver.data, frames={"checksum": "none"})))
    result = _run_beside(net, "recover", "--config", lenient)
    assert result.returncode == 0, result.stderr
    net.sent += int(result.stdout.split()[1].replace(",", ""))  # The daemon counts what it is handed as received.
    net.ledger.fates[net.ledger.serials_of(rows)] = MUST_ARRIVE
    net.ledger.fates[net.ledger.fates == REJECTED] = RECOVERABLE


def _run_beside(net, *arguments):
    """Runs a command while frames arrive."""
    with ThreadPoolExecutor() as pool:
        command = pool.submit(run, *arguments)
        while not command.done():
            net.send(200)
            net.settle()
        return command.result()


def hung_target(net):
    """It hangs and wakes, then hangs and is killed with frames that its host has acknowledged."""

    def hang():
        net.centre.freeze()
        for count in (100, 100, 4000, 4000, 4000):  # The first fit into its socket's buffer.
            net.send(count, net.tcp)
            net.settle()

    hang()
    net.centre.thaw()
    net.wait_for_copy(net.centre)
    hang()
    net.centre.kill()
    net.centre.start()
    net.wait_for_copy(net.centre)


def server_power_cut(net):
    """The stream loses a tail, of which the archiver has had only the first part."""
    net.send()
    net.wait_for_copy(net.archiver)
    synced = {path: path.stat().st_size for path in _stream_blocks(net)}
    net.send()
    net.wait_for_copy(net.archiver)
    net.archiver.freeze()
    net.send()
    net.settle()
    wait_until(lambda: net.receiver.has_health()["targets"][-1]["lag_frames"] == 0, net.patience_s)
    net.server.kill("n0")
    assert sum(path.stat().st_size for path in _stream_blocks(net)) > sum(synced.values())
    for path in _stream_blocks(net):
        if path in synced:
            with path.open("r+b") as file:
                file.truncate(synced[path])
        else:
            path.unlink()
    net.server.start("n0")
    net.archiver.thaw()
    net.wait_for_copy(net.archiver)


def _stream_blocks(net):
    return list(net.receiver.data.parents[1].glob("n0/**/LLS/msgs/*.blk"))


WITHOUT_RESTART = (stall, full_disk, reload, reconnect, clock_steps, recover, server_power_cut)
FAULTS = (*WITHOUT_RESTART, restart, crash, copied_archive, merge, hung_target)
