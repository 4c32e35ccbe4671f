// The controls that snooze. None of them ends or shortens a snooze: that takes a button elsewhere.
import { create, element, fill, show, write } from "./dom.js";
import { clock, duration, timeLeft } from "./format.js";
import { instant, postSnooze, secondsSince } from "./receiver.js";

const REFUSAL_S = 15;
const LEAST_EXTENSION_S = 60;

let seen = null;
let local = null;
let refused = null;
let isSending = false;
let onChange = null;

export const localSnoozeS = () => (local ? Math.max(60 * local.minutes - secondsSince(local.at), 0) : 0);
export const refusal = () => (refused && secondsSince(refused.at) < REFUSAL_S ? refused.text : "");

async function send(request, failure) {
  // A second tap must not overtake the first.
  if (isSending) return;
  isSending = true;
  try {
    await postSnooze(request);
    refused = null;
  } catch (error) {
    const reason = error.status ? error.message.replaceAll("_", " ") : "the receiver does not answer";
    refused = { text: `${failure}, because ${reason}. Look at the alarm, and try again.`, at: instant() };
  }
  isSending = false;
  onChange();
}

function snooze(minutes) {
  if (seen.lost) {
    local = { minutes: minutes ?? seen.snooze.minutes, at: instant() };
    return onChange();
  }
  // It names the alarm on the screen, so that a worse one that came meanwhile is not snoozed unseen.
  const { alarm, urgent_high } = seen.status;
  return send({ alarm, urgent_high, minutes }, "The alarm was not snoozed");
}

function endSnooze() {
  if (!seen.lost) return send({ minutes: 0 }, "The snooze was not ended");
  local = null;
  return onChange();
}

function changeSensor(minutes) {
  return send({ sensor_change: true, minutes }, `The sensor change was not ${minutes ? "started" : "ended"}`);
}

function renderChoices(id, choices, leftS, choose) {
  fill(id, choices, (minutes) => (
    create("button", { type: "button", value: minutes, onclick: () => choose(minutes) }, duration(minutes))));
  for (const button of element(id).children) {
    button.disabled = leftS > 0 && 60 * button.value < leftS + LEAST_EXTENSION_S;
  }
}

function renderSensorChange({ status, lost, nowS, sensorChangeS: leftS }) {
  const choices = lost ? [] : status?.sensor_change_choices_minutes ?? [];
  renderChoices("sensor-choices", choices, leftS, changeSensor);
  show("end-sensor-change", leftS > 0 && !lost);
  show("sensor-notice", leftS > 0 && !lost);
  write("sensor-notice", `Sensor change: ${timeLeft(leftS)} left`);
  write("sensor-refusal", refusal());
  let state = "It snoozes the alarm for no data ahead, until readings have stopped and come back. Lows still ring.";
  if (lost || !status) state = "A sensor change cannot be set while the receiver does not answer.";
  else if (leftS > 0) {
    const end = `${clock(nowS + leftS, status.utc_offset_s)} (${timeLeft(leftS)} left)`;
    state = `A sensor change is on. The alarm for no data is snoozed until ${end}, or until readings return.`;
  } else if (!choices.length) state = "A sensor change cannot start during a warning of a low.";
  write("sensor-state", state);
}

export function renderSnooze(situation) {
  seen = situation;
  // The page's own snooze is for one outage, and must not cover the next.
  if (!situation.lost) local = null;
  const offer = situation.snooze;
  show("snoozes", offer);
  show("end-snooze", situation.mode === "snoozed");
  if (offer) {
    const { minutes, choices, leftS } = offer;
    element("snooze").disabled = leftS > 0;
    write("snooze", leftS > 0 ? `Snoozed: ${timeLeft(leftS)} left` : `Snooze ${duration(minutes)}`);
    renderChoices("snooze-choices", choices.filter((choice) => choice !== minutes), leftS, snooze);
  }
  renderSensorChange(situation);
}

export function connectSnooze(listener) {
  onChange = listener;
  element("snooze").onclick = () => snooze();
  element("end-snooze").onclick = endSnooze;
  element("end-sensor-change").onclick = () => changeSensor(0);
}
