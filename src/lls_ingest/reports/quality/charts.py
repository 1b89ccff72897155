"""The page's pictures, as inline SVG: the map, and a station's residuals and shares."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from lxml.html import HtmlElement
from lxml.html.builder import E

from lls_ingest.audit.results import StationRecord
from lls_ingest.formats.beijing import DAY_S
from lls_ingest.quality.model import Residuals, Ring
from lls_ingest.stations.locator import Station

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 14, 8, 22
_CHART_SIZE, _MAP_SIZE = (440, 170), (900, 560)
_LEAST_REACH_US = 2.0
_MOST_LABELS = 60
MARKERS = {  # In the order of drawing. Shapes, so that it reads in black and white too.
    "fine": "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "unjudged": "m-3.5-3.5h7v7h-7z",
    "found": "m0-8l8 14h-16z",
}


class _Axis(NamedTuple):
    low: float
    high: float
    step: float
    label: Callable[[float], str] = "{:zg}".format

    def ticks(self) -> list[float]:
        return [n * self.step for n in range(math.ceil(self.low / self.step), math.floor(self.high / self.step) + 1)]

    def share(self, value: float) -> float:
        return min(max((value - self.low) / (self.high - self.low), 0), 1)


class _Plot:
    def __init__(self, size: tuple[int, int], across: _Axis, up: _Axis) -> None:
        self._size, self._across, self._up = size, across, up
        self.svg: HtmlElement = E.svg(viewBox=f"0 0 {size[0]} {size[1]}", width=str(size[0]), role="img")
        grid = [self.line([(tick, up.low), (tick, up.high)]) for tick in across.ticks()]
        self.draw("grid", grid + [self.line([(across.low, tick), (across.high, tick)]) for tick in up.ticks()])
        for tick in across.ticks():
            self.svg.append(E.text(across.label(tick), x=f"{self.at(tick, 0)[0]:.0f}", y=str(size[1] - 6)))
        for tick in up.ticks():
            self.svg.append(
                E.text({"class": "up"}, up.label(tick), x=str(_LEFT - 4), y=f"{self.at(0, tick)[1] + 4:.0f}")
            )

    def at(self, x: float, y: float) -> tuple[float, float]:
        width, height = self._size[0] - _LEFT - _RIGHT, self._size[1] - _TOP - _BOTTOM
        return _LEFT + self._across.share(x) * width, _TOP + (1 - self._up.share(y)) * height

    def line(self, points: Iterable[tuple[float, float]]) -> str:
        return "M" + " ".join("{:.0f} {:.0f}".format(*self.at(*point)) for point in points)

    def dots(self, points: Iterable[tuple[float, float]]) -> list[str]:
        return [f"{self.line([point])}h0" for point in points]

    def draw(self, style: str, strokes: Iterable[str]) -> None:
        self.svg.append(E.path({"class": style}, d="".join(strokes)))


def _round_step(span: float, most_steps: int) -> float:
    power = 10.0 ** math.floor(math.log10(span / most_steps))
    return next(step * power for step in (1, 2, 5, 10) if step * power * most_steps >= span)


def residual_chart(residuals: Sequence[Residuals], base_us: float) -> HtmlElement:
    """Each part of the day as its median less `base_us`, with the scatter to either side."""
    points = [((each.start_s + each.end_s) / 2, each.median_us - base_us, each.scatter_us) for each in residuals]
    reach_us = 1.1 * max(_LEAST_REACH_US, *(abs(late_us) + scatter_us for _, late_us, scatter_us in points))
    hours = _Axis(0, DAY_S, DAY_S / 8, lambda second: f"{second / 3600:02.0f}")
    plot = _Plot(_CHART_SIZE, hours, _Axis(-reach_us, reach_us, _round_step(reach_us, 3), "{:z.3g}".format))
    plot.draw("expected", [plot.line([(0, 0), (DAY_S, 0)])])
    plot.draw("line", (plot.line([(x, y - scatter), (x, y + scatter)]) for x, y, scatter in points))
    plot.draw("dots", plot.dots(point[:2] for point in points))
    return plot.svg


def share_chart(rings: Sequence[Ring]) -> HtmlElement:
    farthest_km = max(ring.to_km for ring in rings)
    plot = _Plot(_CHART_SIZE, _Axis(0, farthest_km, _round_step(farthest_km, 8)), _Axis(0, 1, 0.25, "{:.0%}".format))
    middles = [(ring.from_km + ring.to_km) / 2 for ring in rings]
    heard = list(zip(middles, (ring.share for ring in rings), strict=True))
    plot.draw("expected", [plot.line(zip(middles, (ring.expected_share for ring in rings), strict=True))])
    plot.draw("line", [plot.line(heard)])
    plot.draw("dots", plot.dots(heard))
    return plot.svg


def marker_of(record: StationRecord) -> str:
    return "found" if record.quality.findings else "unjudged" if record.quality.not_judged else "fine"


def network_map(titled: Sequence[tuple[StationRecord, str]], strokes: Iterable[tuple[float, float]]) -> HtmlElement:
    """A kilometre is as long across as up. Each marker leads to its station."""
    placed = [
        each for each in titled if Station("", "", each[0].station.longitude, each[0].station.latitude).has_position
    ]
    across, up = _map_axes([(record.station.longitude, record.station.latitude) for record, _ in placed] or [(105, 35)])
    plot = _Plot(_MAP_SIZE, across, up)
    plot.draw("strokes", plot.dots((x, y) for x, y in strokes if 0 < across.share(x) < 1 and 0 < up.share(y) < 1))
    for marker, shape in MARKERS.items():
        marked = [each for each in placed if marker_of(each[0]) == marker]
        for record, title in marked:
            x, y = plot.at(record.station.longitude, record.station.latitude)
            link = E.a(
                E.title(title), E.path({"class": marker}, d=f"M{x:.0f} {y:.0f}{shape}"), href=f"#{record.station.id}"
            )
            if len(marked if marker == "found" else placed) <= _MOST_LABELS:
                link.append(E.text(record.station.id, x=f"{x:.0f}", y=f"{y + 18:.0f}"))
            plot.svg.append(link)
    return plot.svg


def _map_axes(places: Sequence[tuple[float, float]]) -> tuple[_Axis, _Axis]:
    (west, east), (south, north) = ((min(values), max(values)) for values in zip(*places, strict=True))
    longitude, latitude = (west + east) / 2, (south + north) / 2
    aspect = (_MAP_SIZE[0] - _LEFT - _RIGHT) / (_MAP_SIZE[1] - _TOP - _BOTTOM)
    aspect /= max(math.cos(math.radians(latitude)), 0.3)
    reach = 0.55 * max(north - south, (east - west) / aspect) + 0.3
    step = _round_step(reach, 4)
    return (
        _Axis(longitude - reach * aspect, longitude + reach * aspect, step, lambda x: f"{abs(x):g}°{'EW'[x < 0]}"),
        _Axis(latitude - reach, latitude + reach, step, lambda y: f"{abs(y):g}°{'NS'[y < 0]}"),
    )
