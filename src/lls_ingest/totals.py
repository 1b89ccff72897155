"""Every figure that the daemon gives of itself. A field here appears in the log, the API and the metrics by itself.

The parts share one `Totals` and count in it where things happen. What is measured rather than counted, each part
adds to a copy when the figures are asked for.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from lls_ingest.formats.validation import Reason


def _counter(meaning: str) -> Any:  # noqa: ANN401
    return field(default=0, metadata={"meaning": meaning, "is_counter": True})


def _gauge(meaning: str, metric: str | None = None, default: int | None = 0) -> Any:  # noqa: ANN401
    return field(default=default, metadata={"meaning": meaning, "metric": metric})


@dataclass
class TargetTotals:
    target: str
    frames: int = _counter("Frames passed on, repeats included")
    lag_frames: int = _gauge("Frames still to be passed on")
    errors: int = _counter("Failed tries")
    messages_discarded: int = _counter("Messages that the stream discarded before the archiver got them")
    messages_unreadable: int = _counter("Messages that the archiver could not read, and has kept")
    error: str | None = None


@dataclass
class LinkTotals:
    link: str
    state: Literal["connecting", "connected", "down"] = "connecting"
    connects: int = _counter("Connections made")
    errors: int = _counter("Calls that failed, and connections that ended")
    error: str | None = None


@dataclass
class AlarmChannelTotals:
    channel: str
    sent: int = _counter("Messages that the channel has taken")
    waiting: int = _gauge("Alarms still to be sent")
    errors: int = _counter("Failed tries")
    dropped: int = _counter("Alarms given up, at the outbox's limit or after repeated refusals")
    error: str | None = None


@dataclass
class Totals:
    bytes_received: int = _counter("Bytes read from allowed senders")
    bytes_archived: int = _counter("Bytes written to daily files")
    bytes_duplicate: int = _counter("Bytes of duplicate frames")
    bytes_dropped: int = _counter("Bytes of good frames that could not be kept")
    bytes_pending: int = _gauge("Bytes read and not yet written")
    bytes_envelope: int = _counter("The modems' own bytes around the sensors', which are not among those received")
    bytes_in_envelopes: int = _gauge("Bytes not yet known to be a sensor's or its modem's")
    frames_archived: int = _counter("Frames written to daily files")
    frames_duplicate: int = _counter("Duplicate frames")
    frames_dropped: int = _counter("Good frames that could not be kept")
    # These three fall when frames are rescued, so their metrics are made by hand.
    bytes_rejected: int = 0
    bytes_rejected_by_reason: dict[Reason, int] = field(default_factory=dict)
    frames_rejected: int = 0
    frames_rescued: int = _counter("Frames rejected at first, and accepted under a learned checksum rule")
    bytes_rescued: int = _counter("Bytes of those frames")
    frames_clock_off: int = _counter("Frames filed under their arrival day because of a wrong clock")
    frames_unreadable: int = _counter("Frames archived with an unreadable sub-second or work status")
    frames_without_station: int = _counter("Frames with no position, or beyond the limit on stations")
    quarantine_bytes_stored: int = _counter("Rejected bytes that quarantine has kept")
    quarantine_bytes_repeated: int = _counter("Rejected bytes that repeat noise which is kept already")
    quarantine_bytes_skipped: int = _counter("Rejected bytes that quarantine did not keep")
    quarantine_wires_skipped: int = _counter("Copies of wrapped bytes as they came that quarantine did not keep")
    checksum_tables_emptied: int = _counter("Times that a full table of the checksum learner was emptied")
    search_runs_remade: int = _counter("Times that a search for duplicates read frames again for want of saved keys")
    kernel_drops: int = _counter("Datagrams dropped by the kernel")
    datagrams_denied: int = _counter("Datagrams from outside an allow list")
    denied_senders_evicted: int = _counter("Senders that made room in the table of those turned away")
    udp_senders_evicted: int = _counter("Unfinished frames given up at the limit on UDP senders")
    answers_unsent: int = _counter("Answers to modems that could not be sent")
    envelope_searches_given_up: int = _counter("Times that a sender with damage showed no envelope, and was let be")
    udp_envelopes_evicted: int = _counter("Envelopes forgotten at the limit on UDP senders")
    connections: int = _gauge("Open TCP connections")
    connections_denied: int = _counter("Connections from outside an allow list")
    connections_refused: int = _counter("Connections over a limit")
    connections_timed_out: int = _counter("Connections closed for being idle")
    proxy_checks: int = _counter("A proxy's connections that named no other source and brought no data")
    proxy_headers_rejected: int = _counter("A proxy's connections closed for a wrong or unfinished PROXY header")
    links: list[LinkTotals] = field(default_factory=list)
    buffer_bytes: int = _gauge("Frames in memory that are not yet synced")
    buffer_fill: float = _gauge("Share of the frame buffer in use", "buffer_fill_ratio")
    sync_s: float = _gauge("How long the latest sync took", "sync_duration_seconds")
    disk_free_bytes: int | None = _gauge("Free space on the archive's disk", default=None)
    disk_total_bytes: int | None = _gauge("Size of the archive's disk", default=None)
    stations_ok: int = 0
    stations_degraded: int = 0
    stations_silent: int = 0
    degraded_ids: list[str] = field(default_factory=list)
    silent_ids: list[str] = field(default_factory=list)
    metadata_documents_dropped: int = _counter("Metadata documents that were too large, or too many at once")
    targets: list[TargetTotals] = field(default_factory=list)
    history_events_dropped: int = _counter("Events that the history could not keep")
    alarm_channels: list[AlarmChannelTotals] = field(default_factory=list)
    log_lines_dropped: int = _counter("Log lines that nobody read in time")
    uptime_s: int = _gauge("Time since the daemon started", "uptime_seconds")

    def count_rejected(self, reason: Reason, size: int, frames: int) -> None:
        self.bytes_rejected += size
        self.frames_rejected += frames
        self.bytes_rejected_by_reason[reason] = self.bytes_rejected_by_reason.get(reason, 0) + size

    def count_rescued(self, size: int, frames: int) -> None:
        self.count_rejected(Reason.CHECKSUM, -size, -frames)
        self.bytes_rescued += size
        self.frames_rescued += frames
