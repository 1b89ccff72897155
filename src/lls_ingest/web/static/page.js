// Polls the daemon and draws the page. When the answers stop, the page says so before anything else.

import { drawMap, drawSeries } from "./charts.js";
import { drawDetail, openDetail } from "./detail.js";
import { find, getJson, html, pairs, show } from "./dom.js";
import { drawTable, sortBy, worstFirst } from "./table.js";
import { beijing, bytes, language, loadWords, number, problem, say, stateBadge, stationName, switchLanguage, unixSeconds, why } from "./wording.js";

const POLL_MS = 2000;
const MOST_IN_ATTENTION = 9;
const LINK_TONES = { connected: "ok", connecting: "degraded", down: "silent" };
let status = null;
let stations = [];
let isLive = false;
let hasWords = false;

async function poll() {
  try {
    if (!hasWords) await loadWords();
    hasWords = true;
    const answers = await Promise.all([getJson("api/status"), getJson("api/stations")]);
    [status, stations, isLive] = [answers[0], worstFirst(answers[1]), true];
  } catch {
    isLive = false;
  }
  setTimeout(poll, POLL_MS);
  if (hasWords) draw();
}

function draw() {
  document.documentElement.lang = language();
  document.body.classList.toggle("stale", !isLive);
  for (const node of document.querySelectorAll("[data-word]")) show(node, [say(node.dataset.word)]);
  for (const [selector, word] of [["#filter", "filter"], ["#state-filter", "state"], ["#map", "map"], ["#rate", "rate"]]) {
    find(selector).setAttribute("aria-label", say(word));
  }
  find("#filter").placeholder = say("filter");
  show(find("#liveness"), [say(isLive ? "live" : status ? "stale" : "connecting")]);
  if (!status) return;

  const nowS = unixSeconds(status.time);
  find("#centre").textContent = status.centre;
  find("#clock").textContent = `${beijing(nowS)} ${say("beijing_time")}`;
  show(find("footer"), [`lls-ingest ${status.version} · ${say("counts_since", { time: beijing(nowS - status.totals.uptime_s).slice(0, 16) })}`]);
  drawGlance(nowS);
  drawNotices();
  drawAttention();
  drawMap(find("#map"), stations);
  drawSeries(find("#rate"), status.rates, { toS: nowS, gapS: 60, floor: 0 });
  drawLists();
  drawTable(stations, nowS);
  drawDetail(stations, status);
}

function drawGlance(nowS) {
  const rate = number(status.rates[status.rates.length - 1]?.[1]);
  let [tone, verdict, detail] = ["ok", "storing", say("storing_detail", { rate, free: bytes(status.totals.disk_free_bytes) })];
  if (!status.storing) [tone, verdict, detail] = ["silent", "not_storing", problem(status.problem)];
  if (!isLive) [tone, verdict, detail] = ["silent", "stale", say("stale_detail", { time: beijing(nowS) })];
  find("#daemon").className = `card ${tone}`;
  show(find("#daemon"), [html("strong", { class: `state ${tone}` }, say(verdict)), html("span", { "aria-live": "off" }, detail)]);
  for (const tile of document.querySelectorAll(".count")) {
    const count = stations.filter((station) => station.state === tile.value).length;
    tile.classList.toggle("some", count > 0 && tile.value !== "ok");
    show(tile.firstChild, [number(count)]);
  }
  const troubled = stations.filter((station) => station.state !== "ok").length;
  document.title = `${tone === "ok" ? (troubled ? `(${troubled}) ` : "") : `${say(verdict)} · `}${say("title")}`;
}

function drawNotices() {
  const { frames_dropped: frames, kernel_drops: datagrams, links, targets } = status.totals;
  const { host_clock_behind_s: behindS, host_clock_step_s: stepS } = status;
  const notices = [
    behindS && say("clock_behind", { seconds: number(behindS) }),
    stepS && say(stepS > 0 ? "clock_forward" : "clock_back", { seconds: number(Math.abs(stepS)) }),
    status.host_clock_offset_s != null && say("host_clock", { seconds: number(Math.round(Math.abs(status.host_clock_offset_s))) }),
    frames + datagrams > 0 && say("lost_notice", { frames: number(frames), datagrams: number(datagrams) }),
    ...links.map(({ link, error }) => error && say("link_notice", { link, error: problem(error) })),
    ...targets.map((target) => target.error && say("target_notice", target)),
  ];
  show(find("#notices"), notices.filter(Boolean).map((notice) => html("li", {}, notice)));
}

function drawAttention() {
  const troubled = stations.filter((station) => station.state !== "ok");
  const listed = troubled.length > MOST_IN_ATTENTION ? troubled.slice(0, MOST_IN_ATTENTION - 1) : troubled;
  const items = listed.map((station) =>
    html(
      "button",
      { type: "button", class: station.state, "data-station": station.id },
      stateBadge(station.state),
      html("b", {}, `${station.id} ${stationName(station)}`),
      html("small", {}, why(station)),
    ),
  );
  if (troubled.length > listed.length) items.push(html("a", { href: "#stations" }, say("and_more", { count: troubled.length - listed.length })));
  if (!troubled.length) items.push(say(stations.length ? "all_fine" : "no_stations"));
  show(find("#attention"), items.map((item) => html("li", {}, item)));
}

function drawLists() {
  const list = (selector, entries) => show(find(selector), pairs(entries.length ? entries : [[say("none"), ""]]));
  const { bytes_rejected_by_reason: rejects, links, targets } = status.totals;
  list("#files", status.files.map((file) => [file.name, `${say("frame_count", { count: number(file.frames) })} · ${bytes(file.bytes)}`]));
  const byReason = Object.entries(rejects).filter(([, count]) => count).sort(([, one], [, other]) => other - one);
  list("#rejects", byReason.map(([reason, count]) => [say(`reject.${reason}`), bytes(count)]));
  find("#links").parentNode.hidden = !links.length;
  list("#links", links.map((link) => [
    html("span", { class: `state ${LINK_TONES[link.state]}` }, link.link),
    `${say(`link.${link.state}`)} · ${say("target_errors", { count: number(link.errors) })}`,
  ]));
  find("#targets").parentNode.hidden = !targets.length;
  list("#targets", targets.map((target) => [
    html("span", { class: `state ${target.error ? "silent" : "ok"}` }, target.target),
    `${say("target_behind", { count: number(target.lag_frames) })} · ${say("target_errors", { count: number(target.errors) })}`,
  ]));
}

document.addEventListener("click", ({ target }) => {
  const [station, sort, tile] = ["[data-station]", "[data-sort]", ".count"].map((selector) => target.closest(selector));
  if (station) openDetail(station.dataset.station);
  else if (sort) sortBy(sort.dataset.sort);
  else if (target.id === "language") switchLanguage();
  else if (target.dataset.word === "close") find("#detail").close();
  else if (tile) {
    find("#state-filter").value = tile.value;
    find("#stations").scrollIntoView();
  } else return;
  draw();
});
find("#filter").addEventListener("input", draw);
find("#state-filter").addEventListener("change", draw);
poll();
