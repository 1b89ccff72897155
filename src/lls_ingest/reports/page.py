"""A report as one HTML page that needs no other file and no script."""

from datetime import date
from itertools import groupby

from lxml import html
from lxml.html import HtmlElement
from lxml.html.builder import E

from lls_ingest.reports.availability import Report, StationReport
from lls_ingest.reports.tables import COLUMNS, Words, beijing_text, cells, overview

_STYLE = """
body { margin: 24px; font: 13px/1.45 system-ui, "Microsoft YaHei", sans-serif; color: #17202e; }
@page { size: landscape; }
* { print-color-adjust: exact; -webkit-print-color-adjust: exact; }
h1 { margin: 0 0 4px; font-size: 22px; }
h2 { margin: 24px 0 6px; font-size: 16px; }
p { margin: 6px 0; color: #5b6778; }
p b { margin: 0 20px 0 6px; color: #17202e; font-size: 16px; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 8px; border-bottom: 1px solid #dde2ea; text-align: right; }
td { white-space: nowrap; }
th { color: #5b6778; vertical-align: bottom; word-break: keep-all; }
tr > :nth-child(-n+2) { text-align: left; }
.wide { width: 100%; }
.legend span { margin-right: 18px; }
"""
_TIMELINE_STYLE = """
.timeline { width: 36%; min-width: 240px; }
.bar { display: flex; align-items: flex-end; height: 16px; }
.axis { display: flex; justify-content: space-between; font-weight: normal; }
.key { display: inline-block; width: 22px; margin: 0 5px 0 0; vertical-align: bottom; }
/* Heights and stripes, so that it reads in black and white too. */
.full { height: 16px; background: #3d9e70; }
.failed { height: 16px; background: repeating-linear-gradient(45deg, #8a4b00 0 2px, #ffd98a 2px 5px); }
.part { height: 9px; background: #e0a030; }
.none { height: 3px; background: #c22a2a; }
"""
_SHADES = ("full", "part", "none", "failed")


def as_html(report: Report, words: Words, language: str) -> bytes:
    end_s = report.start_s + int(report.expected.sum()) * report.period_s
    axis = E.div({"class": "axis"}, *(E.span(beijing_text(unix_s)[5:16]) for unix_s in (report.start_s, end_s)))
    headings = [E.th(words[column]) for column in COLUMNS]
    headings.insert(3, E.th({"class": "timeline"}, E.div(words["timeline"], style="text-align: center"), axis))
    rows, outages = [], []
    for each in report.stations:
        values = cells(report, each, words)
        rows.append(E.tr(*map(E.td, values[:3]), E.td(_timeline(report, each, words)), *map(E.td, values[3:])))
        for start_s, stop_s in each.outages:
            times = (beijing_text(start_s), beijing_text(stop_s), str(round(stop_s - start_s)))
            outages.append(E.tr(*map(E.td, (*values[:2], *times))))
    outage_headings = E.tr(*(E.th(words[key]) for key in ("id", "name", "start", "end", "outage_s")))
    body = [
        E.p(words["method"].format(period=f"{report.period_s:g}"), " ", words["maintenance_method"]),
        E.p({"class": "legend"}, *(E.span(E.i({"class": f"key {each}"}), words[f"legend.{each}"]) for each in _SHADES)),
        E.table({"class": "wide"}, E.thead(E.tr(*headings)), E.tbody(*rows)),
        E.h2(words["outages"]),
        E.table(E.thead(outage_headings), E.tbody(*outages)) if outages else E.p(words["none"]),
    ]
    return document(words["report"], report.first_day, overview(report, words), body, _TIMELINE_STYLE, language)


def document(
    title: str, day: date, facts: list[tuple[str, str]], body: list[HtmlElement], style: str, language: str
) -> bytes:
    page = E.html(
        {"lang": language},
        E.head(E.meta(charset="utf-8"), E.title(f"{title} {day}"), E.style(_STYLE + style)),
        E.body(E.h1(title), E.p(*(part for label, value in facts for part in (label, E.b(value)))), *body),
    )
    return html.tostring(page, doctype="<!doctype html>", encoding="utf-8")


def _timeline(report: Report, each: StationReport, words: Words) -> HtmlElement:
    def shade(cell: tuple[int, int, int]) -> str:
        expected, heard, failed = cell
        return "failed" if failed else "full" if heard == expected else "part" if heard else "none"

    bar: HtmlElement = E.div({"class": "bar"})
    start_s = float(report.start_s)
    for name, run in groupby(zip(report.expected.tolist(), *each.timeline.tolist(), strict=True), shade):
        periods = sum(expected for expected, _, _ in run)
        end_s = start_s + periods * report.period_s
        title = f"{beijing_text(start_s)} ~ {beijing_text(end_s)} {words[f'legend.{name}']}"
        bar.append(E.i({"class": name}, style=f"flex: {periods}", title=title))
        start_s = end_s
    return bar
