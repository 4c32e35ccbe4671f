// Polls the receiver, and each second hands how things stand to the parts of the page.
import { renderChart } from "./chart.js";
import { connectDetails, isOpen, yieldToAlarm } from "./details.js";
import { create, element, fill, show, write } from "./dom.js";
import { renderLog } from "./log.js";
import { renderProblems } from "./problems.js";
import { link, poll, refreshHistory } from "./receiver.js";
import { renderAlarm, renderReading } from "./screen.js";
import { judge } from "./situation.js";
import { connectSnooze, localSnoozeS, refusal, renderSnooze } from "./snooze.js";
import * as sound from "./sound.js";
import { recall, remember } from "./storage.js";
import { isAwake, keepAwake } from "./wake.js";

const POLL_MS = 2000;
const RENDER_MS = 1000;
const RANGES_HOURS = [3, 6, 12, 24];
const NO_HISTORY = "The longer history and the log did not load. The page keeps trying.";
const FAULT = "Part of this page has failed, and may be out of date. Check glucose another way, and reload the page.";

const units = () => recall("units") ?? link.status?.display_units ?? "mg/dL";
const hours = () => RANGES_HOURS.find((range) => range === Number(recall("hours"))) ?? RANGES_HOURS[0];
let hasPolled = false;
let hasFailed = false;

function renderReadiness() {
  const screen = isAwake() ? "" : "The screen may sleep.";
  const isArmed = sound.isArmed();
  show("arm", !isArmed);
  element("disarm").disabled = !isArmed;
  write("readiness", `${isArmed ? "Sound is on. " : ""}${screen}`.trim());
  write("test-sound", isArmed ? "Test the sound" : "Turn sound on");
  const advice = screen ? `${screen} Keep it on in the device's settings.` : "The screen is kept awake.";
  write("details-readiness", `Sound is ${isArmed ? "on" : "off"}. ${advice}`);
}

function renderHistory(situation) {
  for (const id of ["ranges", "details-ranges"]) {
    fill(id, RANGES_HOURS.map((range) => [range, range === hours()]), ([range, isChosen]) => {
      const button = create("button", { type: "button", onclick: () => choose("hours", range) }, `${range} h`);
      button.setAttribute("aria-pressed", isChosen);
      return button;
    });
  }
  renderChart(element(isOpen() ? "details-chart" : "chart"), situation, link, units(), hours());
  if (isOpen()) renderLog(situation, link, units());
}

function render() {
  const situation = judge(link, localSnoozeS());
  const { status, lost } = situation;
  const problems = [
    refusal(), lost?.problem, hasFailed && FAULT, ...(status?.problems ?? []), link.historyFailed && !lost && NO_HISTORY,
  ];
  const parts = [
    () => sound.schedule(situation.pattern, situation.soundInS),
    () => renderAlarm(situation),
    () => yieldToAlarm(situation),
    () => renderSnooze(situation),
    () => renderReading(situation, units()),
    renderReadiness,
    () => renderProblems(problems.filter(Boolean)),
    () => renderHistory(situation),
  ];
  // A fault in one part must neither stop the others nor go unsaid.
  for (const part of parts) {
    try {
      part();
    } catch (error) {
      hasFailed = true;
      reportError(error);
    }
  }
}

async function renderWithHistory() {
  render();
  if (await refreshHistory()) render();
}

async function refresh() {
  hasPolled = true;
  await poll();
  await renderWithHistory();
}

// A hidden tab's timers may run only once a minute, but its audio clock goes on.
function onBeat() {
  if (!hasPolled) refresh();
  hasPolled = false;
}

function choose(name, value) {
  remember(name, value);
  render();
}

element("units").onclick = () => choose("units", units() === "mg/dL" ? "mmol/L" : "mg/dL");
for (const [id, act] of [["arm", sound.arm], ["test-sound", sound.arm], ["disarm", sound.disarm]]) {
  element(id).onclick = () => {
    act();
    render();
  };
}
connectSnooze(renderWithHistory);
connectDetails(render);
addEventListener("resize", render);
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => {
  render();
  refresh();
});
setInterval(refresh, POLL_MS);
setInterval(render, RENDER_MS);
refresh();
sound.listen(render, onBeat);
keepAwake(render);
render();
