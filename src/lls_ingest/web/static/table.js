// The station table: sorted, filtered, and with the worst first until the reader chooses otherwise.

import { find, html, show } from "./dom.js";
import { ago, number, say, stateBadge, stationName, why } from "./wording.js";

const RANK = { silent: 0, degraded: 1, ok: 2 };
const compareText = new Intl.Collator("zh", { numeric: true }).compare;
const counted = (key) => ({ key, kind: "number", cell: (station) => number(station[key]) });
const COLUMNS = [
  { key: "state", cell: (station) => stateBadge(station.state), value: (station) => RANK[station.state] },
  { key: "id", cell: (station) => html("button", { type: "button" }, station.id) },
  { key: "name", cell: stationName, value: stationName },
  { key: "reasons", kind: "reasons", cell: why, value: why },
  { key: "last_frame", kind: "number", cell: (station, nowS) => ago(station.last_frame, nowS), value: (station) => station.last_frame ?? "" },
  ...["delay_s", "frames", "rejects", "duplicates", "strokes_lost"].map(counted),
  { key: "sender", cell: (station) => station.sender ?? "–", value: (station) => station.sender ?? "" },
];
let order = { column: COLUMNS[0], sign: 1 };
let rows = new Map();

export const worstFirst = (stations) =>
  [...stations].sort((one, other) => RANK[one.state] - RANK[other.state] || compareText(one.id, other.id));

export function sortBy(key) {
  const column = COLUMNS.find((each) => each.key === key);
  order = { column, sign: column === order.column ? -order.sign : column.kind === "number" ? -1 : 1 };
}

export function drawTable(stations, nowS) {
  const [text, state] = [find("#filter").value.trim().toLowerCase(), find("#state-filter").value];
  const searchable = (station) => `${station.id} ${stationName(station)} ${why(station)} ${station.sender ?? ""}`.toLowerCase();
  const value = order.column.value ?? ((station) => station[order.column.key] ?? -Number.MAX_VALUE);
  const shown = stations
    .filter((station) => (!state || station.state === state) && (!text || searchable(station).includes(text)))
    .map((station) => [value(station), station])
    .sort(([one], [other]) => order.sign * (typeof one === "string" ? compareText(one, other) : one - other))
    .map(([, station]) => station);
  find("#shown").textContent = say("shown", { shown: shown.length, total: stations.length });
  drawHeadings();

  rows = new Map(shown.map((station) => [station.id, rows.get(station.id) ?? html("tr", { "data-station": station.id })]));
  const body = find("tbody");
  shown.forEach((station, index) => {
    const row = rows.get(station.id);
    show(row, COLUMNS.map((column) => html("td", { class: column.kind ?? "" }, column.cell(station, nowS))));
    if (body.children[index] !== row) body.insertBefore(row, body.children[index] ?? null);
  });
  while (body.children.length > shown.length) body.lastChild.remove();
}

function drawHeadings() {
  const headings = find("thead tr");
  COLUMNS.forEach((column, index) => {
    const heading = headings.children[index] ?? headings.appendChild(html("th", { class: column.kind ?? "", scope: "col" }));
    heading.setAttribute("aria-sort", column !== order.column ? "none" : order.sign > 0 ? "ascending" : "descending");
    show(heading, [html("button", { type: "button", "data-sort": column.key }, say(column.key))]);
  });
}
