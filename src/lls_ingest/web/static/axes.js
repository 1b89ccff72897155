// Scales, grid lines and labels, for the map and the plots. One unit of a drawing is one pixel, so text keeps its size.

import { svg } from "./dom.js";

export function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step + 0);
}

export function roundTicks(low, high, count) {
  const rough = (high - low) / count;
  const magnitude = 10 ** Math.floor(Math.log10(rough));
  return multiples(low, high, magnitude * ([1, 2, 5].find((factor) => factor * magnitude >= rough) ?? 10));
}

// The part of a drawing that lies within its axes.
export function plotArea(element, left) {
  const { width, height } = element.getBoundingClientRect();
  return { left, right: Math.max(width - 16, left + 1), top: 8, bottom: Math.max(height - 20, 9) };
}

export function axes({ left, right, top, bottom }, [x0, x1, xTicks, xLabel], [y0, y1, yTicks, yLabel]) {
  const x = (value) => left + ((value - x0) / (x1 - x0)) * (right - left);
  const y = (value) => bottom - ((value - y0) / (y1 - y0)) * (bottom - top);
  const lines = [...xTicks.map((tick) => `M${x(tick)} ${top}V${bottom}`), ...yTicks.map((tick) => `M${left} ${y(tick)}H${right}`)];
  const grid = [
    svg("path", { class: "grid", d: `M${left} ${top}H${right}V${bottom}H${left}Z${lines.join("")}` }),
    ...xTicks.map((tick) => svg("text", { class: "x", x: x(tick), y: bottom + 15, "text-anchor": "middle" }, xLabel(tick))),
    ...yTicks.map((tick) => svg("text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, yLabel(tick))),
  ];
  return { x, y, grid };
}

// Where a pointer is, as shares of the area's width and height, from its lower left corner.
export function shareAt(element, { left, right, top, bottom }, { clientX, clientY }) {
  const { x, y } = element.getBoundingClientRect();
  return [(clientX - x - left) / (right - left), (bottom - (clientY - y)) / (bottom - top)];
}
