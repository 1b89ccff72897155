"""Prometheus metrics from a snapshot. Labels are fixed words, configured names, or stations within their limit."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of
from lls_ingest.formats.validation import Reason
from lls_ingest.health.snapshot import VERSION, Snapshot
from lls_ingest.stations.states import STATES
from lls_ingest.totals import AlarmChannelTotals, LinkTotals, TargetTotals, Totals

_STATION_COUNTERS = {
    "statuses": "Status frames from the station",
    "strokes": "Stroke frames from the station",
    "duplicates": "Duplicate frames from the station",
    "rejects": "Rejected frames from the station",
}
_STATION_GAUGES = {
    "arrived_s": ("last_frame_timestamp_seconds", "When the station's latest frame arrived"),
    "delay_s": ("delay_seconds", "From observation to arrival"),
    "strokes_lost": ("strokes_lost", "Estimate from gaps in the stroke number; late frames lower it"),
}


def render_metrics(snapshot: Snapshot) -> bytes:
    return generate_latest(_SnapshotCollector(snapshot))


class _SnapshotCollector(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        yield from _daemon_metrics(self._snapshot)
        yield from _station_metrics(self._snapshot)
        yield from _quality_metrics(self._snapshot)
        yield from _link_metrics(self._snapshot)
        yield from _target_metrics(self._snapshot)
        yield from _channel_metrics(self._snapshot)


def _labelled(family: CounterMetricFamily | GaugeMetricFamily, values: dict[tuple[str, ...], float]) -> Metric:
    for labels, value in values.items():
        if not math.isnan(value):
            family.add_metric(labels, value)
    return family


def _daemon_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    totals = snapshot.totals
    info = GaugeMetricFamily("lls_info", "Version and centre", labels=["version", "centre"])
    yield _labelled(info, {(VERSION, snapshot.settings.centre): 1})
    yield GaugeMetricFamily("lls_storing", "1 while frames reach the disk", not snapshot.why_not_storing())
    is_suspect = snapshot.picture.host_clock_offset_s is not None
    yield GaugeMetricFamily("lls_host_clock_suspect", "1 if most stations disagree with this host", is_suspect)
    behind_s, _, steps = snapshot.host_clock
    yield GaugeMetricFamily("lls_host_clock_behind_seconds", "Behind the latest time seen here", behind_s or 0)
    yield CounterMetricFamily("lls_host_clock_steps", "Steps of this host's clock", steps)
    yield from _declared_metrics(Totals, "lls_", [], {(): totals})
    # A counter must never fall, so here the rescued frames stay among the rejected.
    yield CounterMetricFamily("lls_frames_rejected", "Rejected frames", totals.frames_rejected + totals.frames_rescued)
    rejected = Counter(totals.bytes_rejected_by_reason) + Counter({Reason.CHECKSUM: totals.bytes_rescued})
    by_reason = CounterMetricFamily("lls_bytes_rejected", "Bytes that were no good frame", labels=["reason"])
    yield _labelled(by_reason, {(reason.value,): rejected[reason] for reason in Reason})


def _station_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    picture = snapshot.picture
    counts = GaugeMetricFamily("lls_stations", "Stations in each state", labels=["state"])
    yield _labelled(counts, {(state,): count for state, count in picture.counts().items()})

    meaning = ", ".join(f"{code} {state}" for code, state in enumerate(STATES))
    named: list[tuple[str, ...]] = [(station.id, station.name) for station in picture.stations]
    states = GaugeMetricFamily("lls_station_state", meaning, labels=["station", "name"])
    yield _labelled(states, dict(zip(named, picture.states.tolist(), strict=True)))
    reasons = GaugeMetricFamily(
        "lls_station_reason", "1 for each reason why it is not ok", labels=["station", "reason"]
    )
    troubled = picture.states.nonzero()[0].tolist()
    yield _labelled(reasons, {(named[index][0], reason): 1 for index in troubled for reason in picture.reasons(index)})

    maintenance = GaugeMetricFamily("lls_station_maintenance", "1 while under maintenance", labels=["station"])
    yield _labelled(maintenance, {labels[:1]: 1 for labels in named if labels[0] in snapshot.maintenance})

    def by_station(column: str) -> dict[tuple[str, ...], float]:
        return {labels[:1]: value for labels, value in zip(named, picture.rows[column].tolist(), strict=True)}

    for column, meaning in _STATION_COUNTERS.items():
        yield _labelled(CounterMetricFamily(f"lls_station_{column}", meaning, labels=["station"]), by_station(column))
    for column, (metric, meaning) in _STATION_GAUGES.items():
        yield _labelled(GaugeMetricFamily(f"lls_station_{metric}", meaning, labels=["station"]), by_station(column))


def _quality_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    quality = snapshot.quality
    stations = quality.stations.items()
    yield CounterMetricFamily("lls_quality_runs", "Tries at judging a day", quality.runs)
    yield CounterMetricFamily("lls_quality_failures", "Those of them that failed", quality.failures)
    yield GaugeMetricFamily("lls_quality_up", "1 unless the latest try at some day has failed", not quality.error)
    yield GaugeMetricFamily("lls_quality_stations_judged", "Stations that the latest day could judge", quality.judged)
    day = GaugeMetricFamily("lls_quality_day_timestamp_seconds", "When the latest judged day began")
    yield _labelled(day, {(): day_of(quality.day) * DAY_S - UTC_OFFSET_S} if quality.day else {})
    findings = GaugeMetricFamily(
        "lls_station_finding", "1 for each fault in its strokes", labels=["station", "finding"]
    )
    yield _labelled(
        findings, {(name, each.finding.value): 1 for name, station in stations for each in station.findings}
    )
    offsets = GaugeMetricFamily("lls_station_time_offset_seconds", "How late its strokes are", labels=["station"])
    late_us = {(name,): station.time_offset_us for name, station in stations}
    yield _labelled(offsets, {labels: value / 1e6 for labels, value in late_us.items() if value is not None})


def _link_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    links: dict[tuple[str, ...], LinkTotals] = {(each.link,): each for each in snapshot.totals.links}
    up = GaugeMetricFamily("lls_link_up", "1 while the dialled link is connected", labels=["link"])
    yield _labelled(up, {labels: each.state == "connected" for labels, each in links.items()})
    yield from _declared_metrics(LinkTotals, "lls_link_", ["link"], links)


def _target_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    targets: dict[tuple[str, ...], TargetTotals] = {(each.target,): each for each in snapshot.totals.targets}
    up = GaugeMetricFamily("lls_target_up", "1 unless the latest try has failed", labels=["target"])
    yield _labelled(up, {labels: not each.error for labels, each in targets.items()})
    yield from _declared_metrics(TargetTotals, "lls_target_", ["target"], targets)


def _channel_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    channels: dict[tuple[str, ...], AlarmChannelTotals] = {
        (each.channel,): each for each in snapshot.totals.alarm_channels
    }
    up = GaugeMetricFamily("lls_alarm_channel_up", "1 unless the latest try has failed", labels=["channel"])
    yield _labelled(up, {labels: not each.error for labels, each in channels.items()})
    yield from _declared_metrics(AlarmChannelTotals, "lls_alarm_channel_", ["channel"], channels)


def _declared_metrics(
    table: type[Totals | LinkTotals | TargetTotals | AlarmChannelTotals],
    prefix: str,
    labels: list[str],
    rows: Mapping[tuple[str, ...], object],
) -> Iterator[Metric]:
    for field in (field for field in fields(table) if field.metadata):
        family = CounterMetricFamily if field.metadata.get("is_counter") else GaugeMetricFamily
        metric = family(prefix + (field.metadata.get("metric") or field.name), field.metadata["meaning"], labels=labels)
        values = {key: value for key, row in rows.items() if (value := getattr(row, field.name)) is not None}
        yield _labelled(metric, values)
