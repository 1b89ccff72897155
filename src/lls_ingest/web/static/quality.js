// What the strokes of the last closed days say of the stations.

import { find, html, show } from "./dom.js";
import { number, reasonList, say } from "./wording.js";

export function verdict({ day, findings, not_judged: notJudged }) {
  if (findings.length) return findings.map((each) => `${each.day} ${say(`why.${each.finding}`)}`).join(say("quality.;"));
  return `${day} ${say(notJudged ? `quality.not_judged.${notJudged}` : "quality.fine")}`;
}

const card = ({ id, name, findings, figures }) =>
  html(
    "button",
    { type: "button", class: "trouble degraded", "data-station": id },
    html("span", { class: "state degraded" }, reasonList(findings.map(({ finding }) => finding))),
    html("b", {}, `${id} ${name || say("unregistered")}`),
    html("time", {}, findings[0].day),
    ...findings.map(({ finding }) => html("small", {}, `${say(`quality.evidence.${finding}`, figures)} ${say(`quality.check.${finding}`)}`)),
  );

export function drawQuality({ day, judged, stations, stations_with_findings: found, listed }) {
  find("#quality").hidden = !day;
  show(find("#quality-summary"), [say("quality.summary", { day, judged: number(judged), stations: number(stations), found: number(found) })]);
  const more = found > listed.length ? [say("quality.more", { count: number(found - listed.length) })] : [];
  show(find("#findings"), [...listed.map(card), ...more].map((item) => html("li", {}, item)));
}
