// Polls the receiver and draws what it says. Ages run on here between answers, so silence shows by itself.
const POLL_MS = 2000;
const SILENT_S = 8;
const MG_DL_PER_MMOL_L = 18.01559;
const HORIZONS = [15, 30, 45, 60, 90, 120];
const UNTREATED_HORIZONS = [15, 30, 45, 60];
const CHART_LABELS = {
  usual: ", and the forecast with its 80% band", untreated: ", and the forecast if nothing is eaten",
};
const PAST_MINUTES = 180;
const TITLES = {
  urgent_low: "Urgent low", low: "Low", low_soon: "Low soon",
  high: "High", high_soon: "High soon", no_data: "No data",
};
const TRENDS = [
  [-2, "↓", "falling fast"], [-1, "↘", "falling"], [1, "→", "steady"],
  [2, "↗", "rising"], [Infinity, "↑", "rising fast"],
];

const element = (id) => document.getElementById(id);
let status = null;
let answered = null;
let failure = null;
let chosenUnits = remembered("units");

// A browser may forbid storage, and the page must work all the same.
function remembered(name, value) {
  try {
    if (value) localStorage.setItem(name, value);
    return localStorage.getItem(name);
  } catch {
    return value ?? null;
  }
}

// The fragment never leaves the browser, so the token reaches no log.
const token = () => remembered("token", new URLSearchParams(location.hash.slice(1)).get("token"));
const units = () => chosenUnits ?? status?.display_units ?? "mg/dL";
const inUnits = (mgDl) => (units() === "mmol/L" ? (mgDl / MG_DL_PER_MMOL_L).toFixed(1) : mgDl.toFixed(0));

// One clock can be set back, and the other stops while a phone sleeps.
const instant = () => [Date.now(), performance.now()];
const secondsSince = (then) => Math.max(...instant().map((now, i) => now - then[i])) / 1000;

async function ask(route, body) {
  const asked = instant();
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(route, {
    method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(5000),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { code: response.status });
  if (!answered || asked[1] > answered[1]) [status, answered, failure] = [answer, asked, null];
}

async function poll() {
  try {
    await ask("status.json");
  } catch (error) {
    const refusals = { 401: "Add #token=… to the address", 403: "Set page.token to use this address" };
    failure = refusals[error.code] ?? "Receiver unreachable";
  }
  render();
}

function ago(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} hours ago` : `${Math.floor(minutes / 1440)} days ago`;
}

// A screen reader announces an alert each time that it is written.
function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function render() {
  write("units", units());
  if (!status) return write("banner", failure ?? "Connecting");
  const lateS = secondsSince(answered) + status.receiver_age_s;
  const lost = failure ?? (lateS > SILENT_S ? "Receiver not responding" : null);
  const stale = Boolean(lost) || status.stale || lateS > status.fresh_for_s;
  const { glucose, alarm } = status;
  const ageS = status.age_s === null ? null : status.age_s + lateS;
  const value = glucose === null ? "–" : { 39: "LOW", 401: "HIGH" }[glucose] ?? inUnits(glucose);
  const slope = stale ? null : status.trend_mg_dl_per_minute;
  const [, arrow, trend] = slope === null ? [0, "", ""] : TRENDS.find(([below]) => slope < below);
  const waiting = glucose === null ? "Waiting for a reading" : "Old reading";
  const banner = lost ?? TITLES[alarm] ?? (stale ? waiting : "");

  document.body.classList.toggle("stale", stale);
  document.body.dataset.alarm = alarm;
  document.title = `${[banner, stale ? "" : `${value} ${arrow}`].filter(Boolean).join(": ")} · glucast`;
  write("source", (status.simulated ? "Simulated · " : "") + status.source);
  write("banner", banner);
  write("value", value);
  element("value").classList.toggle("empty", glucose === null);
  write("arrow", arrow);
  element("arrow").setAttribute("aria-label", trend);
  const age = ageS === null ? "age unknown" : ago(ageS);
  write("age", glucose === null ? "" : [units(), trend, age].filter(Boolean).join(" · "));
  // The receiver chooses the forecast, and words a low anew for each answer, so its minutes run down.
  const shown = stale ? null : status.shown_forecast;
  const threat = lost ? null : status.low_outlook?.[units()];
  write("outlook", threat ?? (shown === "usual" ? usualOutlook() : ""));
  document.body.classList.toggle("threat", Boolean(threat));
  write("night", (shown && status.night_outlook) || "");
  renderSnooze(lost, lateS);
  element("problems").replaceChildren(
    ...status.problems.map((text) => Object.assign(document.createElement("li"), { textContent: text })),
  );
  renderChart(ageS ?? 0, shown);
}

function usualOutlook() {
  const percent = Math.round(100 * status.low_probability);
  const chance = percent < 1 ? "under 1" : percent > 99 ? "over 99" : percent;
  const [middle, lower, upper] = [status.forecast_30, status.lower_30, status.upper_30].map(inUnits);
  return `In 30 min: ${middle} (likely ${lower} to ${upper})\nChance of a low by then: ${chance}%`;
}

function renderSnooze(lost, lateS) {
  const leftS = status.snooze_left_s - lateS;
  element("snooze").hidden = Boolean(lost) || status.snooze_minutes === null;
  element("snooze").classList.toggle("snoozed", leftS > 0);
  const left = `Snoozed for ${Math.ceil(leftS / 60)} min · tap to end`;
  write("snooze", leftS > 0 ? left : `Snooze ${status.snooze_minutes} min`);
}

function renderChart(ageS, shown) {
  const chart = element("chart");
  const { width, height } = chart.getBoundingClientRect();
  const limits = status.limits_mg_dl;
  const fromNow = (minutes) => minutes - ageS / 60;
  const past = status.history.map(([seconds, mgDl]) => [fromNow(seconds / 60), mgDl])
    .filter(([minutes]) => minutes >= -PAST_MINUTES);
  const curve = (name, horizons = HORIZONS) => (
    [[fromNow(0), status.glucose], ...horizons.map((h) => [fromNow(h), status[`${name}_${h}`]])]);
  const band = shown === "usual" ? [...curve("lower"), ...curve("upper").reverse()] : [];
  const untreated = shown === "untreated" ? curve("untreated", UNTREATED_HORIZONS) : [];
  const values = [...past, ...band, ...untreated].map(([, mgDl]) => mgDl);
  const [bottom, top] = [Math.min(45, ...values) - 5, Math.max(190, ...values) + 15];
  const [left, right, floor] = [34, width - 2, height - 22];
  const x = (minutes) => left + ((minutes + PAST_MINUTES) / (PAST_MINUTES + HORIZONS.at(-1))) * (right - left);
  const y = (mgDl) => floor * (1 - (mgDl - bottom) / (top - bottom));
  const points = (list) => list.map(([minutes, mgDl]) => `${x(minutes)},${y(mgDl)}`).join(" ");
  const shapes = [];
  const draw = (tag, attributes, text = "") => {
    const shape = document.createElementNS(chart.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    shapes.push(Object.assign(shape, { textContent: text }));
  };

  const lowY = y(limits.low);
  draw("rect", { class: "low-zone", x: left, y: lowY, width: right - left, height: floor - lowY });
  const marks = units() === "mmol/L" ? [7, 10, 14, 18, 22].map((v) => v * MG_DL_PER_MMOL_L) : [120, 180, 250, 320, 400];
  for (const mgDl of [limits.low, ...marks].filter((mark) => mark < top - 8)) {
    draw("line", { class: "grid", x1: left, x2: right, y1: y(mgDl), y2: y(mgDl) });
    draw("text", { x: left - 6, y: y(mgDl) + 4, "text-anchor": "end" }, inUnits(mgDl));
  }
  for (const hours of [-3, -2, -1, 0, 1, 2]) {
    const label = hours ? `${hours < 0 ? "−" : "+"}${Math.abs(hours)} h` : "now";
    draw("text", { x: x(60 * hours), y: height - 4, "text-anchor": hours === 2 ? "end" : "middle" }, label);
  }
  draw("line", { class: "now", x1: x(0), x2: x(0), y1: 0, y2: floor });
  if (shown === "usual") {
    draw("polygon", { class: "band", points: points(band) });
    draw("polyline", { class: "forecast", points: points(curve("forecast")) });
  } else if (shown === "untreated") {
    draw("polyline", { class: "untreated", points: points(untreated) });
    // This curve never rises, so there is room above its start.
    const above = Math.max(12, y(Math.max(status.glucose, limits.low)) - 10);
    draw("text", { class: "assumption", x: right, y: above, "text-anchor": "end" }, "if nothing is eaten");
  }
  for (const [minutes, mgDl] of past) {
    const range = mgDl < limits.low ? "low" : mgDl > limits.high ? "high" : "";
    draw("circle", { class: range, cx: x(minutes), cy: y(mgDl), r: width > 500 ? 3.5 : 2.5 });
  }
  chart.setAttribute("aria-label", `The last three hours${CHART_LABELS[shown] ?? ""}`);
  chart.replaceChildren(...shapes);
}

element("units").onclick = () => {
  chosenUnits = remembered("units", units() === "mg/dL" ? "mmol/L" : "mg/dL");
  render();
};

element("snooze").onclick = async () => {
  // It names the alarm on the screen, so that a worse one that came meanwhile is not snoozed unseen.
  const request = element("snooze").classList.contains("snoozed") ? { minutes: 0 } : { alarm: status.alarm };
  try {
    await ask("snooze", request);
    write("refusal", "");
  } catch (error) {
    write("refusal", `Not snoozed: ${error.code ? error.message : "the receiver is unreachable"}.`);
    setTimeout(() => write("refusal", ""), 10000);
  }
  render();
};

addEventListener("resize", render);
document.addEventListener("visibilitychange", () => {
  render();
  poll();
});
setInterval(poll, POLL_MS);
setInterval(render, 1000);
poll();
