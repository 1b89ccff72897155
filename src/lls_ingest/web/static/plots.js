// Plots over one time axis. Dragging across any of them zooms all, and each caption gives the value under the pointer.

import { axes, multiples, plotArea, roundTicks, shareAt } from "./axes.js";
import { html, show, svg } from "./dom.js";
import { UTC_OFFSET_S, beijing, number, say } from "./wording.js";

const SHORTEST_SPAN_S = 120;
const SHORTEST_DRAG_PX = 8;
const TIME_STEPS_S = [60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600];
const LEFT_PX = 72;

export class Plots {
  #data = null;
  #zoom = null;
  #pointerS = null;
  #drag = null;
  #figures = [];

  // `element` holds the figures, and `tools` a hint or the way back from a zoom.
  constructor(element, tools) {
    Object.assign(this, { element, tools });
    element.addEventListener("pointerdown", (event) => this.#press(event));
    element.addEventListener("pointermove", (event) => this.#point(event));
    element.addEventListener("pointerup", (event) => this.#release(event));
    element.addEventListener("pointercancel", () => this.#leave());
    element.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.#leave());
    element.addEventListener("dblclick", () => this.zoomTo(null));
    tools.addEventListener("click", ({ target }) => target.closest("button") && this.zoomTo(null));
  }

  // `times` are Unix seconds, in order. A line breaks where they are more than `gapS` apart.
  // Each of `series` has a `title`, `values`, their `format`, and may have `limits`, a `floor`, or named `levels`.
  draw(data) {
    this.#data = data;
    if (this.#figures.length !== data.series.length) {
      this.#figures = data.series.map(() => ({ caption: html("figcaption"), chart: svg("svg", { role: "img" }) }));
      this.element.replaceChildren(...this.#figures.map(({ caption, chart }) => html("figure", {}, caption, chart)));
    }
    const areas = this.#figures.map(({ chart }) => plotArea(chart, LEFT_PX));
    this.#figures.forEach((figure, index) => this.#drawFigure(figure, areas[index], data.series[index]));
    show(this.tools, [this.#zoom ? html("button", { type: "button" }, say("zoom_out")) : say("plot_hint")]);
    this.#drawPointer();
  }

  // Words in the place of the plots.
  tell(text) {
    [this.#data, this.#zoom, this.#pointerS, this.#drag, this.#figures] = [null, null, null, null, []];
    show(this.element, [text]);
    show(this.tools, []);
  }

  zoomTo(span) {
    this.#zoom = span;
    if (this.#data) this.draw(this.#data);
  }

  get #span() {
    const { times, toS } = this.#data;
    return this.#zoom ?? [Math.min(this.#data.fromS ?? times[0] ?? toS, toS - SHORTEST_SPAN_S), toS];
  }

  #drawFigure(figure, area, { title, values, limits = [], floor, levels }) {
    const [{ times, gapS }, [fromS, toS]] = [this.#data, this.#span];
    const points = times.map((unixS, at) => [unixS, values[at]]).filter(([unixS, value]) => value != null && unixS >= fromS && unixS <= toS);
    const [lowest, highest] = points.length ? [Math.min, Math.max].map((pick) => pick(...points.map(([, value]) => value))) : [0, 1];
    const margin = Math.max((highest - lowest) * 0.1, Math.abs(highest) * 0.02, 0.1);
    const [low, high] = levels ? [-0.3, levels.length - 0.7] : [floor ?? lowest - margin, highest + margin];
    const tickS = TIME_STEPS_S.find((step) => (toS - fromS) / step <= (area.right - area.left) / 55) ?? 43200;
    const ticks = multiples(fromS + UTC_OFFSET_S, toS + UTC_OFFSET_S, tickS).map((tick) => tick - UTC_OFFSET_S);
    const { x, y, grid } = axes(
      area,
      [fromS, toS, ticks, (tick) => beijing(tick).slice(11, 16)],
      levels ? [low, high, [...levels.keys()], (level) => levels[level]] : [low, high, roundTicks(low, high, 5), number],
    );
    const steps = points.map(([unixS, value], at) => {
      const place = `${x(unixS).toFixed(1)} ${y(value).toFixed(1)}`;
      return at && unixS - points[at - 1][0] <= gapS ? `L${place}` : `M${place}h0`;
    });
    const crossed = limits.filter((limit) => limit != null && limit > low && limit < high);
    const limitLines = crossed.map((limit) => svg("path", { class: "limit", d: `M${area.left} ${y(limit)}H${area.right}` }));
    Object.assign(figure, { area, x, y, overlay: figure.overlay ?? svg("g") });
    figure.chart.setAttribute("aria-label", title);
    figure.chart.replaceChildren(...grid, ...limitLines, svg("path", { class: "trace", d: steps.join("") }), figure.overlay);
  }

  // The sample under the pointer, which is none in a gap. Without a pointer, the last one in sight.
  #sample() {
    const [{ times, gapS }, [fromS, toS]] = [this.#data, this.#span];
    const distance = (at) => Math.abs(times[at] - (this.#pointerS ?? toS));
    const inSight = [...times.keys()].filter((at) => times[at] >= fromS && times[at] <= toS);
    const nearest = inSight.reduce((best, at) => (distance(at) <= distance(best) ? at : best), inSight[0]);
    return this.#pointerS == null || distance(nearest) <= Math.max(gapS / 2, (toS - fromS) / 100) ? nearest : undefined;
  }

  #drawPointer() {
    const [at, isPointing] = [this.#sample(), this.#pointerS != null];
    const unixS = this.#data.times[at] ?? this.#pointerS;
    this.#figures.forEach(({ caption, overlay, area: { top, bottom }, x, y }, index) => {
      const { title, values, format } = this.#data.series[index];
      const time = html("time", {}, isPointing ? beijing(unixS).slice(11) : "");
      show(caption, [html("span", {}, title), time, html("b", {}, values[at] == null ? "–" : format(values[at]))]);
      const marks = [
        this.#drag && svg("path", { class: "selection", d: `M${x(this.#drag.unixS)} ${top}V${bottom}H${x(this.#pointerS)}V${top}Z` }),
        isPointing && svg("path", { class: "cursor", d: `M${x(unixS)} ${top}V${bottom}` }),
        isPointing && values[at] != null && svg("circle", { class: "dot", cx: x(unixS), cy: y(values[at]), r: 3 }),
      ];
      show(overlay, marks.filter(Boolean));
    });
  }

  #figureAt({ target }) {
    return this.#figures.find(({ chart }) => chart.contains(target));
  }

  #point(event) {
    if (!this.#data) return;
    const figure = this.#drag?.figure ?? this.#figureAt(event);
    const [fromS, toS] = this.#span;
    const share = figure && Math.min(Math.max(shareAt(figure.chart, figure.area, event)[0], 0), 1);
    this.#pointerS = figure ? fromS + share * (toS - fromS) : null;
    this.#drawPointer();
  }

  #press(event) {
    const figure = this.#figureAt(event);
    if (!figure || event.button) return;
    this.#point(event);
    this.#drag = { figure, unixS: this.#pointerS, clientX: event.clientX };
    figure.chart.setPointerCapture(event.pointerId);
  }

  #release(event) {
    const drag = this.#drag;
    if (!drag) return;
    this.#drag = null;
    if (Math.abs(event.clientX - drag.clientX) < SHORTEST_DRAG_PX) return this.#drawPointer();
    const middleS = (drag.unixS + this.#pointerS) / 2;
    const reachS = Math.max(Math.abs(drag.unixS - this.#pointerS), SHORTEST_SPAN_S) / 2;
    this.#pointerS = null;
    this.zoomTo([middleS - reachS, middleS + reachS]);
  }

  #leave() {
    [this.#pointerS, this.#drag] = [null, null];
    if (this.#data) this.#drawPointer();
  }
}
