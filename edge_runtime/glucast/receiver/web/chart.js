// Draws the readings, the limits in force and the forecast. It draws again only when one of them, or the minute, changes.
import { hourTicks } from "./axis.js";
import { changed } from "./dom.js";
import { inUnits, MG_DL_PER_MMOL_L } from "./format.js";

const HORIZONS_MINUTES = { usual: [15, 30, 45, 60, 90, 120], untreated: [15, 30, 45, 60] };
const AHEAD_S = 2 * 3600;
const LEAST_HEIGHT_PX = 64;
const GRID_MG_DL = {
  "mg/dL": [120, 180, 250, 320, 400],
  "mmol/L": [7, 10, 14, 18, 22].map((mmolL) => mmolL * MG_DL_PER_MMOL_L),
};
const LABELS = { usual: ", and the forecast with its 80% band", untreated: ", and the forecast if nothing is eaten" };

export function renderChart(chart, situation, link, units, hours) {
  const { status, lost, nowS, shownForecast } = situation;
  if (!status) return;
  // The receiver's own minute turns once, whereas the estimate between answers may waver about it.
  const minute = Math.floor((lost ? nowS : status.now_s) / 60);
  const { width, height } = chart.getBoundingClientRect();
  const curves = forecastCurves(situation);
  const inputs = [
    width, height, units, hours, minute, link.historyCount, status.time_s, status.glucose,
    status.history.length, status.limits_mg_dl, status.night, Object.values(curves).flat().map(([, mgDl]) => mgDl),
  ];
  if (!changed(chart, inputs)) return;
  const isDrawn = height >= LEAST_HEIGHT_PX;
  chart.setAttribute("aria-label", isDrawn ? `The last ${hours} hours${LABELS[shownForecast] ?? ""}` : "");
  chart.replaceChildren(...(isDrawn ? shapes(chart, situation, link.history, curves, units, hours) : []));
}

// Points are pairs of seconds from now, and glucose.
function forecastCurves({ status, ageS, shownForecast }) {
  const curve = (name) => [0, ...HORIZONS_MINUTES[shownForecast]].map((minutes) => (
    [60 * minutes - (ageS ?? 0), minutes ? status[`${name}_${minutes}`] : status.glucose]));
  if (shownForecast === "untreated") return { untreated: curve("untreated") };
  if (shownForecast !== "usual") return {};
  return { band: [...curve("lower"), ...curve("upper").reverse()], forecast: curve("forecast") };
}

// The reading on show may be of another stream than the stored one, which is then drawn faintly beside it.
function pastPoints({ status, ageS, nowS }, readings, fromS) {
  const own = status.history.map(([seconds, mgDl]) => [seconds - (ageS ?? nowS - status.time_s), mgDl, ""]);
  const ownByTime = new Map(status.history.map(([seconds, mgDl]) => [status.time_s + seconds, mgDl]));
  const ownFromS = own.length ? status.time_s + status.history[0][0] : Infinity;
  const stored = readings.filter(([timeS, mgDl]) => !(Math.abs(ownByTime.get(timeS) - mgDl) < 1))
    .map(([timeS, mgDl]) => [timeS - nowS, mgDl, timeS >= ownFromS ? "other" : ""]);
  return [...stored, ...own].filter(([seconds]) => seconds >= fromS && seconds <= AHEAD_S);
}

// The first of any labels that would overlap.
function spaced(marks, leastPx) {
  return marks.reduce((kept, mark) => (
    kept.every(([px]) => Math.abs(px - mark[0]) >= leastPx) ? [...kept, mark] : kept), []);
}

function shapes(chart, situation, { readings }, curves, units, hours) {
  const { status, nowS } = situation;
  const limits = status.limits_mg_dl;
  const { width, height } = chart.getBoundingClientRect();
  const emPx = Math.max(11, 0.65 * parseFloat(getComputedStyle(document.documentElement).fontSize));
  const fromS = -3600 * hours;
  const past = pastPoints(situation, readings, fromS);
  const values = [...past, ...Object.values(curves).flat()].map(([, mgDl]) => mgDl);
  const [bottom, top] = [Math.min(45, ...values) - 5, Math.max(limits.high, ...values) + 15];
  const [left, right, floor] = [2.9 * emPx, width - 2, height - 1.6 * emPx];
  const x = (seconds) => Number((left + ((seconds - fromS) / (AHEAD_S - fromS)) * (right - left)).toFixed(1));
  // The curve's label goes above the chart if it would otherwise cover the newest readings.
  const isLabelAbove = curves.untreated && right - x(0) < 9.5 * emPx;
  const ceiling = status.night || isLabelAbove ? 1.3 * emPx : 4;
  const y = (mgDl) => Number((floor - ((floor - ceiling) * (mgDl - bottom)) / (top - bottom)).toFixed(1));
  const list = [];
  const draw = (tag, attributes, text = "") => {
    const shape = document.createElementNS(chart.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    list.push(Object.assign(shape, { textContent: text }));
  };
  const across = (name, px) => draw("line", { class: name, x1: left, x2: right, y1: px, y2: px });

  draw("rect", { class: "low-zone", x: left, y: y(limits.low), width: right - left, height: floor - y(limits.low) });
  const limitNames = ["low", "high", "urgent_high", "urgent_low"].filter((name) => limits[name] < top);
  for (const name of limitNames) across(`limit ${name}`, y(limits[name]));
  const levels = [...limitNames.map((name) => limits[name]), ...GRID_MG_DL[units].filter((mgDl) => mgDl < top - 10)];
  for (const [px, mgDl] of spaced(levels.map((level) => [y(level), level]), 1.2 * emPx)) {
    if (!Object.values(limits).includes(mgDl)) across("grid", px);
    const baseline = Math.max(px + 0.35 * emPx, 0.8 * emPx);
    draw("text", { class: "level", x: left - 5, y: baseline, "text-anchor": "end" }, inUnits(mgDl, units));
  }
  if (status.night) draw("text", { class: "night-limits", x: left, y: emPx }, "Night limits");

  // Ahead of now the labels are relative, as the page cannot know of a change of the clocks to come.
  const labelPx = 3.6 * emPx;
  const everyHours = [1, 2, 3, 6].find((step) => x(3600 * step) - x(0) >= labelPx) ?? 12;
  const offsets = [...readings.map(([timeS, , offsetS]) => [timeS, offsetS]), [nowS, status.utc_offset_s]];
  const ticks = hourTicks(offsets, nowS + fromS, nowS, everyHours).map(([timeS, text]) => [x(timeS - nowS), text, "hour"]);
  const ahead = [[right - 1.3 * emPx, "+2 h", "ahead"], [x(3600), "+1 h", "ahead"]];
  const nowLabel = [Math.min(x(0), right - 1.2 * emPx), "now", "ahead"];
  for (const [px, text, name] of spaced([nowLabel, ...ticks, ...ahead], 3.1 * emPx)) {
    if (name === "hour") draw("line", { class: "grid", x1: px, x2: px, y1: ceiling, y2: floor });
    draw("text", { class: name, x: px, y: height - 0.3 * emPx, "text-anchor": "middle" }, text);
  }
  draw("line", { class: "now", x1: x(0), x2: x(0), y1: ceiling, y2: floor });

  for (const [name, curve] of Object.entries(curves)) {
    const points = curve.map(([seconds, mgDl]) => `${x(seconds)},${y(mgDl)}`).join(" ");
    draw(name === "band" ? "polygon" : "polyline", { class: name, points });
  }
  // One path for each colour is far cheaper than a day of circles.
  const paths = {};
  for (const [seconds, mgDl, stream] of past) {
    const name = `dots ${mgDl < limits.low ? "low" : mgDl > limits.high ? "high" : ""} ${stream}`;
    paths[name] = `${paths[name] ?? ""}M${x(seconds)} ${y(mgDl)}h0`;
  }
  const dotPx = Math.min(Math.max(x(330) - x(0), 2.5), 8);
  for (const [name, d] of Object.entries(paths)) draw("path", { class: name, d, "stroke-width": dotPx });
  if (curves.untreated) {
    // This curve never rises, so there is room above its start.
    const above = isLabelAbove ? emPx : Math.max(emPx, y(Math.max(status.glucose, limits.low)) - 0.8 * emPx);
    draw("text", { class: "assumption", x: right, y: above, "text-anchor": "end" }, "if nothing is eaten");
  }
  return list;
}
