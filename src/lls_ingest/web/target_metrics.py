"""Prometheus metrics for each relay and NATS link."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from lls_ingest.health.snapshot import Snapshot


def target_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    targets = [target | {"up": not target["error"]} for target in snapshot.totals["targets"]]
    for family, key, meaning in (
        (GaugeMetricFamily, "up", "1 unless the latest try has failed"),
        (GaugeMetricFamily, "lag_frames", "Frames still to be passed on"),
        (CounterMetricFamily, "frames", "Frames passed on, repeats included"),
        (CounterMetricFamily, "errors", "Failed tries"),
        (CounterMetricFamily, "messages_discarded", "Messages that the stream discarded before the archiver got them"),
        (CounterMetricFamily, "messages_unreadable", "Messages that the archiver could not read, and has kept"),
    ):
        metric = family(f"lls_target_{key}", meaning, labels=["target"])
        for target in targets:
            metric.add_metric([target["target"]], target[key])
        yield metric
