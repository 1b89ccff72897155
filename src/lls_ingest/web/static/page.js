// Polls the daemon and draws the page. When the answers stop, the page says so before anything else.

import { drawDetail, openDetail } from "./detail.js";
import { find, getJson, html, pairs, show } from "./dom.js";
import { History } from "./history.js";
import { drawMap } from "./map.js";
import { Plots } from "./plots.js";
import { drawQuality } from "./quality.js";
import { drawTable } from "./table.js";
import { WHOLE_MAP, choose, query, view, viewChanges } from "./view.js";
import { ago, beijing, bytes, language, loadWords, moment, number, problem, say, stateBadge, stationName, switchLanguage, unixSeconds, why } from "./wording.js";

const POLL_MS = 2000;
const ROSTER_PATIENCE_MS = 30000;
const MOST_DENIED_NOTICES = 3;
const DENIED_NOTICE_S = 3600;
const LINK_TONES = { connected: "ok", connecting: "degraded", down: "silent" };
const ratePlot = new Plots(find("#rate"), find("#rate-tools"));
const events = new History(find("#history"));
let status = null;
let overview = null;
let roster = null;
let isLive = false;
let hasWords = false;
let timer = null; // None while a poll is under way.

async function poll() {
  clearTimeout(timer);
  timer = null;
  const asked = query(view);
  try {
    if (!hasWords) await loadWords();
    hasWords = true;
    const answers = await Promise.all([getJson("api/status"), getJson(`api/page/overview?${asked}`)]);
    if (roster?.tag !== answers[1].roster) roster = await getJson("api/page/roster", ROSTER_PATIENCE_MS);
    [status, overview, isLive] = [...answers, true];
  } catch {
    isLive = false;
  }
  const isOvertaken = asked !== query(view);
  timer = setTimeout(poll, isOvertaken ? 0 : POLL_MS);
  if (!isOvertaken) draw();
}

function draw() {
  if (!hasWords) return;
  document.documentElement.lang = language();
  document.body.classList.toggle("stale", !isLive);
  for (const node of document.querySelectorAll("[data-word]")) show(node, [say(node.dataset.word)]);
  for (const node of document.querySelectorAll("[data-label]")) node.setAttribute("aria-label", say(node.dataset.label));
  find("#filter").placeholder = say("filter");
  show(find("#liveness"), [say(isLive ? "live" : status ? "stale" : "connecting")]);
  if (!status) return;

  const nowS = unixSeconds(status.time);
  find("#centre").textContent = status.centre;
  find("#clock").textContent = `${beijing(nowS)} ${say("beijing_time")}`;
  show(find("footer"), [`lls-ingest ${status.version} · ${say("counts_since", { time: beijing(nowS - status.totals.uptime_s).slice(0, 16) })}`]);
  drawGlance(nowS);
  drawNotices(nowS);
  drawScope();
  drawAttention(nowS);
  drawQuality(status.quality);
  if (roster.tag === overview.roster) drawMap(roster, overview.states);
  const series = [{ title: say("rate"), values: status.rates.map(([, rate]) => rate), floor: 0, format: number }];
  ratePlot.draw({ times: status.rates.map(([unixS]) => unixS), series, toS: nowS, gapS: 60 });
  drawLists();
  drawTable(overview, nowS);
  events.update();
  drawDetail(overview, status);
}

function drawGlance(nowS) {
  const rate = number(status.rates[status.rates.length - 1]?.[1]);
  let [tone, verdict, detail] = ["ok", "storing", say("storing_detail", { rate, free: bytes(status.totals.disk_free_bytes) })];
  if (!status.storing) [tone, verdict, detail] = ["silent", "not_storing", problem(status.problem)];
  if (!isLive) [tone, verdict, detail] = ["silent", "stale", say("stale_detail", { time: beijing(nowS) })];
  find("#daemon").className = `card ${tone}`;
  show(find("#daemon"), [html("strong", { class: `state ${tone}` }, say(verdict)), html("span", { "aria-live": "off" }, detail)]);
  for (const tile of document.querySelectorAll(".count")) {
    const count = overview.counts[tile.dataset.state];
    tile.classList.toggle("some", count > 0 && tile.dataset.state !== "ok");
    show(tile.firstChild, [number(count)]);
  }
  const { troubled } = overview;
  document.title = `${tone === "ok" ? (troubled ? `(${troubled}) ` : "") : `${say(verdict)} · `}${say("title")}`;
}

const deniedText = ({ host, last, count, station }) =>
  say("denied_detail", { host, time: moment(last), count: number(count) }) + (station ? ` · ${say("denied_station", { station })}` : "");

function drawNotices(nowS) {
  const { frames_dropped: frames, kernel_drops: datagrams, links, targets, alarm_channels: channels } = status.totals;
  const denied = status.denied.filter(({ last }) => nowS - unixSeconds(last) < DENIED_NOTICE_S);
  const { host_clock_behind_s: behindS, host_clock_step_s: stepS } = status;
  const notices = [
    behindS && say("clock_behind", { seconds: number(behindS) }),
    stepS && say(stepS > 0 ? "clock_forward" : "clock_back", { seconds: number(Math.abs(stepS)) }),
    status.host_clock_offset_s != null && say("host_clock", { seconds: number(Math.round(Math.abs(status.host_clock_offset_s))) }),
    frames + datagrams > 0 && say("lost_notice", { frames: number(frames), datagrams: number(datagrams) }),
    ...links.map(({ link, error }) => error && say("link_notice", { link, error: problem(error) })),
    ...targets.map((target) => target.error && say("target_notice", target)),
    ...channels.map(({ channel, error }) => error && say("channel_notice", { channel, error: problem(error) })),
    status.quality.error && say("quality.failed", status.quality),
    ...denied.slice(0, MOST_DENIED_NOTICES).map(deniedText),
  ];
  show(find("#notices"), notices.filter(Boolean).map((notice) => html("li", {}, notice)));
}

// The chosen region and part of the map, and how much trouble that choice hides.
function drawScope() {
  const { regions, counts, states, troubled } = overview;
  const option = (value, name, size, inTrouble) =>
    html("option", { value }, `${name} · ${say("station_count", { count: number(size) })}${inTrouble ? ` · ${say("in_trouble", { count: number(inTrouble) })}` : ""}`);
  const offered = !view.region || regions.some(([region]) => region === view.region) ? regions : [...regions, [view.region, 0, 0]];
  const select = find("#region");
  show(select, [
    option("", say("all_regions"), states.length, 0),
    ...offered.map(([region, ...sizes]) => option(region, region === "unregistered" ? say(region) : say("block", { region }), ...sizes)),
  ]);
  if (select.value !== view.region) select.value = view.region;
  const isNarrowed = Boolean(view.region) || view.west != null;
  const elsewhere = troubled - counts.silent - counts.degraded;
  const notes = [view.west != null && say("map_only"), elsewhere > 0 && say("elsewhere", { count: number(elsewhere) })];
  show(find("#scope"), [notes.filter(Boolean).join(" · ")]);
  find("#everywhere").hidden = !isNarrowed;
  find("#whole-map").hidden = view.west == null;
  find("#maintained").hidden = !counts.maintenance;
  show(find("#maintained"), [stateBadge("maintenance"), ` ${number(counts.maintenance)}`]);
}

function drawAttention(nowS) {
  const { attention, counts, states } = overview;
  const troubled = counts.silent + counts.degraded;
  const listed = troubled > attention.length ? attention.slice(0, -1) : attention;
  const items = listed.map((station) =>
    html(
      "button",
      { type: "button", class: `trouble ${station.state}`, "data-station": station.id },
      stateBadge(station.state),
      html("b", {}, `${station.id} ${stationName(station)}`),
      html("time", {}, station.since ? ago(station.since, nowS) : ""),
      html("small", {}, why(station)),
    ),
  );
  const more = say("and_more", { count: number(troubled - listed.length) });
  if (troubled > listed.length) items.push(html("button", { type: "button", class: "link", "data-state": "trouble" }, more));
  if (!troubled) items.push(say(!states.length ? "no_stations" : counts.ok === states.length ? "all_fine" : "no_trouble"));
  show(find("#attention"), items.map((item) => html("li", {}, item)));
}

function drawLists() {
  const list = (selector, entries) => show(find(selector), pairs(entries.length ? entries : [[say("none"), ""]]));
  const { bytes_rejected_by_reason: rejects, links, targets, alarm_channels: channels } = status.totals;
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
  find("#channels").parentNode.hidden = !channels.length;
  list("#channels", channels.map(({ channel, error, sent, waiting, errors, dropped }) => [
    html("span", { class: `state ${error ? "silent" : "ok"}` }, channel),
    say("channel_counts", { sent: number(sent), waiting: number(waiting), errors: number(errors), dropped: number(dropped) }),
  ]));
  const { denied } = status;
  find("#denied").parentNode.hidden = !denied.length;
  show(find("#denied"), denied.map((sender) => html("li", {}, deniedText(sender))));
}

document.addEventListener("click", ({ target }) => {
  const [station, state] = ["[data-station]", "[data-state]"].map((selector) => target.closest(selector));
  if (station) openDetail(station.dataset.station);
  if (state) {
    find("#filter").value = "";
    choose({ state: state.dataset.state, text: "" });
    find("#stations").scrollIntoView();
  }
});
find("#language").addEventListener("click", () => {
  switchLanguage();
  draw();
});
find("#region").addEventListener("change", ({ target }) => choose({ region: target.value, ...WHOLE_MAP }));
find("#everywhere").addEventListener("click", () => choose({ region: "", ...WHOLE_MAP }));
find("#history-day").addEventListener("change", ({ target }) => {
  if (!target.validity.valid) return;
  events.open(target.value ? { before: `${target.value}T23:59:59.999+08:00` } : {});
  events.update();
});
viewChanges.addEventListener("change", () => timer != null && poll());
window.addEventListener("resize", draw);
events.open({});
poll();
