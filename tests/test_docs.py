"""The docs keep up with the code, and with each other."""

import re
from pathlib import Path

import pytest

from lls_ingest.alarms.topics import STATION, TOPICS

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
LOGGED_TROUBLE = re.compile(r"\.(?:warning|lazy_warning|error)\(\s*\"([a-z_]+)\"")


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("page", ["docs/log.md", "docs/zh/warnings.md"])
def test_every_warning_and_error_in_the_log_is_explained(page):
    events = {event for file in ROOT.glob("src/**/*.py") for event in LOGGED_TROUBLE.findall(file.read_text("utf-8"))}
    assert {"write_failed", "bytes_rejected", "datagrams_lost"} <= events
    assert events - set(re.findall(r"`(\w+)`", prose(ROOT / page))) == set()


@pytest.mark.parametrize("page", ["docs/monitoring.md", "docs/zh/warnings.md"])
def test_every_alarm_is_explained(page):
    assert set(TOPICS) - {STATION} - set(re.findall(r"`(\w+)`", prose(ROOT / page))) == set()
