"""Judged days as one HTML page that needs no other file and no script. Only stations with a finding are unfolded."""

from lxml.html import HtmlElement
from lxml.html.builder import E

from lls_ingest.audit.results import Period, StationRecord
from lls_ingest.quality.model import Finding
from lls_ingest.reports.page import document
from lls_ingest.reports.quality.charts import MARKERS, marker_of, network_map, residual_chart, share_chart
from lls_ingest.reports.quality.tables import cells, evidence, headings, overview
from lls_ingest.reports.tables import Words

_STYLE = """
body { max-width: 1100px; }
tr > :nth-child(3) { text-align: left; white-space: normal; }
thead th { position: sticky; top: 0; background: #fff; }
tr.found td { background: #fdecec; font-weight: 600; }
tr.unjudged td, .unjudged summary { color: #5b6778; }
a { color: #2563b8; }
details { padding: 4px 0; border-bottom: 1px solid #dde2ea; break-inside: avoid; }
details p { color: inherit; }
details p b { margin: 0 8px 0 0; font-size: inherit; }
details > div { scroll-margin-top: 40px; }
summary { cursor: pointer; }
.found summary { color: #c22a2a; font-size: 15px; font-weight: 600; }
figure { display: inline-block; max-width: 440px; margin: 6px 24px 6px 0; vertical-align: top; }
figcaption { color: #5b6778; }
svg { max-width: 100%; vertical-align: middle; }
svg text { fill: #5b6778; font-size: 11px; text-anchor: middle; }
svg a text { fill: #17202e; stroke: #fff; stroke-width: 3; paint-order: stroke; }
svg .up { text-anchor: end; }
path { fill: none; stroke-linecap: round; }
path.grid { stroke: #dde2ea; }
path.line { stroke: #2563b8; stroke-width: 1.5; }
path.dots { stroke: #2563b8; stroke-width: 5; }
path.expected { stroke: #5b6778; stroke-dasharray: 4 4; }
path.strokes { stroke: #e0a030; stroke-width: 3; }
path.fine { fill: #3d9e70; }
path.unjudged { fill: #fff; stroke: #5b6778; }
path.found { fill: #c22a2a; stroke: #fff; }
"""
_WHOLE_SECONDS_US = 500_000


def as_html(period: Period, centre: str, words: Words, language: str) -> bytes:
    records = period.stations()
    rows = [cells(record, words) for record in records]
    titled = [(record, "{} {} · {}".format(*row)) for record, row in zip(records, rows, strict=True)]
    found = [_station(record, title, words) for record, title in titled if record.quality.findings]
    table = [
        E.tr({"class": marker_of(record)}, E.td(E.a(row[0], href=f"#{row[0]}")), *map(E.td, row[1:]))
        for record, row in zip(records, rows, strict=True)
    ]
    body = [
        E.p(words["quality.method"]),
        network_map(titled, period.places),
        E.p({"class": "legend"}, *(_key(name, shape, words) for name, shape in (MARKERS | {"strokes": "h0"}).items())),
        E.h2(words["quality.findings"]),
        *(found or [E.p(words["none"])]),
        E.h2(words["stations"]),
        E.table({"class": "wide"}, E.thead(E.tr(*map(E.th, headings(words)))), E.tbody(*table)),
        E.h2(words["quality.others"]),
        *(_station(record, title, words) for record, title in titled if not record.quality.findings),
    ]
    return document(words["quality"], period.days[0].day, overview(period, centre, words), body, _STYLE, language)


def _key(name: str, shape: str, words: Words) -> HtmlElement:
    marker = E.svg(E.path({"class": name}, d=f"M9 9{shape}"), width="20", height="18")
    key: HtmlElement = E.span(marker, words[f"quality.legend.{name}"])
    return key


def _station(record: StationRecord, title: str, words: Words) -> HtmlElement:
    quality = record.quality
    content = E.div(id=record.station.id)  # A link to what is folded away unfolds it.
    for finding in quality.findings:
        content.append(E.p(E.b(words["quality.evidence"]), evidence(record, finding, words)))
        content.append(E.p(E.b(words["quality.check"]), words[f"quality.check.{finding}"]))
    if quality.residuals:
        offset_us = quality.time_offset_us or 0
        base_s = round(offset_us / 1e6) if abs(offset_us) > _WHOLE_SECONDS_US else 0
        caption = words["quality.residuals_from" if base_s else "quality.residuals"]
        caption = caption.format(day=record.day_of(Finding.TIMING), seconds=f"{base_s:+}")
        content.append(E.figure(residual_chart(quality.residuals, base_s * 1e6), E.figcaption(caption)))
    if quality.rings:
        caption = words["quality.rings"].format(day=record.day_of(Finding.DEAF))
        content.append(E.figure(share_chart(quality.rings), E.figcaption(caption)))
    if not len(content):
        content.append(E.p(words["quality.no_charts"]))
    folded: HtmlElement = E.details({"class": marker_of(record)}, E.summary(title), content)
    if quality.findings:
        folded.set("open", "open")
    return folded
