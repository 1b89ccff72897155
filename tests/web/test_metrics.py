from dataclasses import fields

from lls_ingest.totals import Totals


def test_every_declared_figure_is_in_the_log_the_api_and_the_metrics(daemon):
    health = daemon.start().wait_for("health")
    status, metrics = daemon.get("/api/status")[1], daemon.get("/metrics")[1]
    for field in fields(Totals):
        assert (field.name in health, f'"{field.name}"' in status) == (True, True)
        assert not field.metadata or f"\nlls_{field.metadata.get('metric') or field.name}" in metrics
