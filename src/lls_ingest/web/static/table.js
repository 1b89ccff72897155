// The station table, a page at a time, with the newest trouble first until the reader chooses otherwise.

import { find, html, show } from "./dom.js";
import { choose, view } from "./view.js";
import { ago, moment, number, say, stationBadge, stationName, why } from "./wording.js";

const counted = (key) => ({ key, isNumber: true, cell: (station) => number(station[key]) });
const COLUMNS = [
  { key: "state", cell: stationBadge },
  { key: "id", cell: (station) => html("button", { type: "button" }, station.id) },
  { key: "name", cell: stationName },
  { key: "reasons", cell: why },
  { key: "since", word: "state_since", isNumber: true, cell: (station) => moment(station.since) },
  { key: "last_frame", isNumber: true, cell: (station, nowS) => ago(station.last_frame, nowS) },
  ...["delay_s", "frames", "rejects", "duplicates", "strokes_lost"].map(counted),
  { key: "sender", cell: (station) => station.sender ?? "–" },
];
const classOf = ({ key, isNumber }) => (isNumber ? "number" : key === "state" ? "" : key);
let rows = new Map();

export function drawTable({ rows: stations, listed, offset, page_rows: pageRows }, nowS) {
  const range = { first: number(Math.min(offset + 1, listed)), last: number(offset + stations.length), total: number(listed) };
  show(find("#shown"), [say(listed ? "shown" : "no_match", range)]);
  find("#pages").hidden = listed <= pageRows;
  Object.assign(find("#previous"), { value: Math.max(offset - pageRows, 0), disabled: !offset });
  Object.assign(find("#next"), { value: offset + pageRows, disabled: offset + pageRows >= listed });
  find("#state-filter").value = view.state;
  drawHeadings();

  rows = new Map(stations.map((station) => [station.id, rows.get(station.id) ?? html("tr", { "data-station": station.id })]));
  const body = find("tbody");
  stations.forEach((station, index) => {
    const row = rows.get(station.id);
    show(row, COLUMNS.map((column) => html("td", { class: classOf(column) }, column.cell(station, nowS))));
    if (body.children[index] !== row) body.insertBefore(row, body.children[index] ?? null);
  });
  while (body.children.length > stations.length) body.lastChild.remove();
}

function drawHeadings() {
  const headings = find("thead tr");
  COLUMNS.forEach((column, index) => {
    const heading = headings.children[index] ?? headings.appendChild(html("th", { class: classOf(column), scope: "col" }));
    heading.setAttribute("aria-sort", column.key !== view.sort ? "none" : view.descending ? "descending" : "ascending");
    show(heading, [html("button", { type: "button", "data-sort": column.key }, say(column.word ?? column.key))]);
  });
}

find("thead").addEventListener("click", ({ target }) => {
  const column = COLUMNS.find(({ key }) => key === target.dataset.sort);
  if (column) choose({ sort: column.key, descending: column.key === view.sort ? !view.descending : Boolean(column.isNumber) });
});
find("#pages").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  choose({ offset: Number(target.value) });
  find(".scroll").scrollTop = 0;
});
find("#filter").addEventListener("input", ({ target }) => choose({ text: target.value }));
find("#state-filter").addEventListener("change", ({ target }) => choose({ state: target.value }));
