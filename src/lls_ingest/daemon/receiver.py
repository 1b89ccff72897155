"""The way of a byte, wired up: listeners, intake, daily files and quarantine."""

import time
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import asdict

import structlog

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import start_thread
from lls_ingest.health.station_watch import StationWatch
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.receiving.batcher import Intake
from lls_ingest.receiving.inherited import InheritedFrames, set_aside
from lls_ingest.receiving.pipeline import Parcel
from lls_ingest.settings.model import Settings
from lls_ingest.systemd import handover
from lls_ingest.systemd.manager import ServiceManager
from lls_ingest.transport.base import Wiring
from lls_ingest.transport.listeners import Listeners
from lls_ingest.transport.sockets import inode, kernel_drops

log = structlog.get_logger()

# TCP can wait and UDP cannot, so the upper half of the buffer is for UDP alone.
_PAUSE_ABOVE, _RESUME_BELOW = 0.5, 0.25
_TICK_S = 0.25
_DRAIN_S = 2.0
_SLOW_DISK_PATIENCE_S = 20.0
_LAST_WORDS_S = 1.0
_STALLED_S = 10.0


class Receiver:
    def __init__(
        self, settings: Settings, supervisor: Supervisor, manager: ServiceManager, clock: Callable[[], float]
    ) -> None:
        self.directory = ArchiveDirectory.of(settings)
        self._files = DailyFiles(self.directory, settings)
        self._quarantine = Quarantine(self.directory, settings)
        self.stations = StationWatch(settings, self.directory, clock)
        self.intake = Intake(settings, self._files, self._quarantine, self.stations, supervisor, clock)
        self._documents = self.stations.metadata.streams
        self._wiring = Wiring(
            {"frames": self.intake, "metadata": self._documents}, supervisor.guard, self.intake.before_nap
        )
        self.listeners = Listeners(settings, self._wiring)
        self._supervisor = supervisor
        self._manager = manager
        self._store = handover.Store(manager)
        self._inheritance = handover.Inheritance()
        self._inherited_frames = InheritedFrames(self.intake, self._files.writer.buffer_bytes)
        self._handed_over_bytes = 0
        self._kernel_drops = 0

    def open(self) -> None:
        """The steps that can refuse: taking the directory and the ports. The kernel queues from then on."""
        self._files.lock()
        inherited = self._inheritance = self._store.inherit()
        self.listeners.open([*inherited.activated, *inherited.listeners], inherited.memory.kernel_drops)
        self._files.repair()

    def start(self) -> None:
        self.intake.start()
        self._files.writer.start()
        self._quarantine.writer.start()
        self.intake.after_batch = self._regulate_tcp
        self.stations.start(self._supervisor)
        self._take_over()
        self.listeners.start()
        self._supervisor.every(_TICK_S, self._tick)
        self._supervisor.every(1.0, self._look_at_sockets)

    def reconfigure(self, settings: Settings) -> None:
        self.listeners.reconfigure(settings)
        self.stations.reconfigure(settings)
        self.intake.framer.max_udp_senders = settings.limits.udp_senders

    def stop(self) -> bool:
        """Stops in the order that data flows. True if every frame that was read is synced."""
        guard, hand_over = self._supervisor.guard, self._manager.has_store
        self.intake.after_batch = lambda: None
        # With a full buffer, bytes are safer in a connection that the next process will get.
        read_tcp = not (hand_over and self.listeners.connections.is_paused)
        guard(lambda: self.listeners.drain(_DRAIN_S, tcp=read_tcp))
        if not hand_over:
            self.intake.framer.end_all()
            self._documents.end_all()
        else:  # A plain stop discards the store, so no whole frame may wait in it.
            guard(self.intake.flush)
            self.intake.framer.release_held()
        last_words: list[Callable[[], None]] = []
        guard(lambda: last_words.append(self.intake.finish()))
        guard(lambda: last_words.append(self.stations.last_words()))
        self._quarantine.writer.begin_closing()
        self._files.writer.begin_closing(gives_up_unsynced=hand_over)
        _save_briefly(last_words)
        unwritten = self._files.close(_SLOW_DISK_PATIENCE_S)
        self._quarantine.close(patience_s=2.0)
        handed_over = hand_over and self._hand_over(unwritten)
        if not handed_over:
            for parcel in unwritten:
                self.intake.drop(parcel)
        unwritten_bytes = sum(len(parcel.data) for parcel in (*unwritten, *self._inherited_frames.waiting))
        unsynced = self._files.writer.unsynced_bytes
        if unwritten_bytes or unsynced:
            log.error(
                "frames_not_stored",
                bytes_unwritten=unwritten_bytes,
                bytes_unsynced=unsynced,
                kept_for_restart=handed_over,
                error=self.problem(),
            )
        return not (unwritten_bytes or unsynced)

    def close(self) -> None:
        self.listeners.close()
        self._files.unlock()

    @property
    def is_stalled(self) -> bool:
        """The writer hangs in a system call. One that fails and tries again is not stalled."""
        return time.monotonic() - self._files.writer.alive_at > _STALLED_S

    def problem(self) -> str | None:
        """Why frames are not reaching the disk, if they are not."""
        writer = self._files.writer
        if error := writer.crash or writer.error:
            return f"cannot write: {error}"
        if self.is_stalled or writer.sync_running_s > _STALLED_S:
            return "the disk does not answer"
        return None

    def totals(self) -> dict[str, object]:
        writer = self._files.writer
        return {
            **self.intake.totals(self._handed_over_bytes),
            "kernel_drops": self.listeners.kernel_drops(),
            **asdict(self._wiring.counts),
            "connections": len(self.listeners.connections),
            "buffer_bytes": self.intake.held_bytes,
            "buffer_fill": round(self.intake.held_bytes / writer.buffer_bytes, 4),
            "sync_s": round(max(writer.last_sync_s, writer.sync_running_s), 4),
            "disk_free_bytes": writer.disk and writer.disk.free_bytes,
            "disk_total_bytes": writer.disk and writer.disk.total_bytes,
        }

    def _tick(self) -> None:
        self.intake.flush()  # Gives up on silent UDP senders when nothing else arrives.
        self._regulate_tcp()
        for writer in (self._files.writer, self._quarantine.writer):
            if writer.crash:
                self._supervisor.fail("writer", writer.crash)

    def _look_at_sockets(self) -> None:
        self.listeners.connections.close_idle()
        if (drops := self.listeners.kernel_drops()) > self._kernel_drops:
            advice = "raise net.core.rmem_max and receive_buffer_mib, and look at this host's load"
            self._wiring.throttle.warning("datagrams_lost", kernel_drops=drops, advice=advice)
            self._kernel_drops = drops

    def _regulate_tcp(self) -> None:
        writer, connections = self._files.writer, self.listeners.connections
        fill = self.intake.held_bytes / writer.buffer_bytes
        if fill > _PAUSE_ABOVE and not connections.is_paused:
            connections.pause()
            self._wiring.throttle.warning("tcp_paused", buffer_bytes=self.intake.held_bytes)
        elif fill < _RESUME_BELOW and connections.is_paused:
            connections.resume()

    def _take_over(self) -> None:
        inherited = self._inheritance
        self._inherited_frames.take(inherited.memory.parcels())
        tails = inherited.memory.senders()
        self.listeners.adopt(inherited.each_connection(), tails)
        for sender, tail in tails.items():
            self.intake.feed(sender, tail)
            if sender.transport != "udp":  # Its connection is gone.
                self.intake.end(sender)
        inherited.memory = handover.Memory()
        self._supervisor.spawn("handover", self._empty_store())

    async def _empty_store(self) -> None:
        """Runs once the start has succeeded. Until the frames are synced, a crash leaves them to the next process."""
        self._store.release_sockets()
        await self._inherited_frames.synced()
        for text in self._inheritance.unreadable:
            await set_aside(text, self.directory.quarantine)
        self._inheritance.unreadable.clear()
        self._store.release_memory()

    def _hand_over(self, unwritten: list[Parcel]) -> bool:
        sockets = [listener.socket for listener in self.listeners.all]
        tails = self.intake.framer.tails() | self._documents.tails()
        memory = handover.Memory(
            tails=list(tails.items()),
            unwritten=[
                (parcel.kind, parcel.day, parcel.data) for parcel in (*unwritten, *self._inherited_frames.waiting)
            ],
            kernel_drops={inode(sock): kernel_drops(sock) or 0 for sock in sockets},
        )
        own = [sock for sock in sockets if sock not in self._inheritance.activated]
        connections = [connection.socket for connection in self.listeners.connections.all()]
        is_left = self._store.leave_memory(memory, self._inheritance.unreadable)
        self._store.leave_sockets(own, connections)
        if is_left:
            self._handed_over_bytes = sum(len(parcel.data) for parcel in unwritten)
        return is_left


def _save_briefly(jobs: list[Callable[[], None]]) -> None:
    """State is worth a moment at a stop, but not a wait for a disk that hangs."""
    for saving in wait([start_thread("last words", job) for job in jobs], _LAST_WORDS_S).done:
        if error := saving.exception():
            log.warning("chore_failed", chore="saving state", error=str(error))
