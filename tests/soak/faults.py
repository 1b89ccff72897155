"""What the soak does to the network. Each fault sends frames of its own, and leaves every process running."""

import os
import resource
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from tests.soak.ledger import DAYS, MUST_ARRIVE, RECOVERABLE, REJECTED, SIZE
from tests.soak.network import SERVER_SYNC_S
from tests.support import wire
from tests.support.process import run, settings_for, toml
from tests.support.waiting import wait_until

STEPS_S = (3600, 3 * 86_400, 400 * 86_400, 3650 * 86_400)
_COPIED_BYTES = 2**27
_MERGED_BYTES = 2**25
_QUARANTINE_BYTES = 2**21
_POWER_CUT_TRIES = 20


def restart(net):
    net.send()
    net.stop_receiver()
    net.send(500)
    net.start(net.receiver)


def stall(net):
    net.receiver.freeze()
    net.send(5000, net.udp)
    net.receiver.thaw()


def full_disk(net):
    """Until the buffer is full too, and datagrams are dropped."""

    def limit_files(size):
        resource.prlimit(net.receiver.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def dropped_after_more():
        net.send(1500, net.udp)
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
    net.start(net.receiver)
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

    The larger the archive, the likelier a file is to be linked instead, or a long soak would do little but copy.
    A large quarantine is left behind, since each `recover` reads all of it.
    """

    def copy(source, target):
        if Path(source).parent.name == "quarantine" and Path(source).stat().st_size > _QUARANTINE_BYTES:
            return
        is_small = Path(source).stat().st_size < _COPIED_BYTES // 128
        is_copied = is_small or net.rng.random() * net.ledger.count * SIZE < _COPIED_BYTES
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
    net.start(net.receiver, net.archiver)


def merge(net):
    """Twice into one earlier day, so that its file is replaced. Half of those frames then come from a sensor too.

    A file is sent again whole after that, so it is not one that a wrong clock has filled with millions of frames.
    """
    files = {days_old: net.receiver.data / wire.flash_file(net.ledger.days[days_old]) for days_old in range(1, DAYS)}
    small = [days_old for days_old, path in files.items() if not path.exists() or path.stat().st_size < _MERGED_BYTES]
    capture, days_old = net.receiver.config.with_name("capture"), net.rng.choice(small)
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
    net.start(net.centre)
    net.wait_for_copy(net.centre)


def server_power_cut(net):
    """The stream loses a tail, of which the archiver has had only the first part."""
    assert any(_cut_power(net) for _ in range(_POWER_CUT_TRIES)), "the machine is too slow for a power cut"


def _cut_power(net):
    """False if that took so long that the server would have synced. It then loses nothing."""
    net.send()
    net.wait_for_copy(net.archiver)
    began, synced = time.monotonic(), _stream_blocks(net)
    net.send()
    net.wait_for_copy(net.archiver)
    net.archiver.freeze()
    net.send()
    net.settle()
    wait_until(lambda: net.receiver.has_health()["targets"][-1]["lag_frames"] == 0, net.patience_s)
    net.server.kill("n0")
    if is_in_time := time.monotonic() - began < SERVER_SYNC_S:
        grown = [path for path, size in _stream_blocks(net).items() if size > synced.get(path, 0)]
        assert grown
        for path in grown:
            os.truncate(path, synced[path]) if path in synced else path.unlink()
    net.server.start("n0")
    net.archiver.thaw()
    net.wait_for_copy(net.archiver)
    return is_in_time


def _stream_blocks(net):
    """Their sizes. The server removes the oldest as it goes."""
    sizes = {}
    for path in net.receiver.data.parents[1].glob("n0/jetstream/*/streams/LLS/msgs/*.blk"):
        with suppress(FileNotFoundError):
            sizes[path] = path.stat().st_size
    return sizes


WITHOUT_RESTART = (stall, full_disk, reload, reconnect, clock_steps, recover, server_power_cut)
FAULTS = (*WITHOUT_RESTART, restart, crash, copied_archive, merge, hung_target)
