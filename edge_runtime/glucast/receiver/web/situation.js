// Judges how things stand now. Ages run on between answers, so that silence shows, and sounds, by itself.
import { clock, dotted, duration, timeLeft } from "./format.js";
import { secondsSince } from "./receiver.js";

const SILENT_S = 8;
// Long enough for a restart or a blip of the Wi-Fi.
const LOCAL_ALARM_S = 30;
const LOCAL_SNOOZES = {
  ordinary: { minutes: 30, choices: [15, 30, 60] },
  afterLow: { minutes: 15, choices: [5, 15, 30] },
};
export const LOW_WARNINGS = ["low_soon", "low", "urgent_low"];
const TITLES = {
  urgent_low: "Urgent low", low: "Low", low_soon: "Low soon",
  high: "High", high_soon: "High soon", no_data: "No data",
};
const STUCK = {
  title: "Receiver not responding",
  problem: "The receiver has stopped judging alarms. Check glucose another way, and restart the receiver.",
};
const UNREACHABLE = {
  title: "Receiver unreachable",
  problem: "The receiver does not answer. Check glucose another way, then the receiver's power and the network.",
};
const FAILURES = {
  200: {
    title: "Receiver not understood",
    problem: "This page cannot read the receiver's answer. Check glucose another way, and reload the page.",
  },
  401: {
    title: "Token needed",
    problem: "The token is missing or wrong. Add #token= and the receiver's page.token to this page's address.",
  },
  403: {
    title: "Token needed",
    problem: "The receiver answers only its own machine. Set page.token in its settings to use this address.",
  },
};

// `localSnoozeS` is what is left of this page's own snooze.
export function judge({ status, answered, failure }, localSnoozeS) {
  const lateS = secondsSince(answered) + (status?.receiver_age_s ?? 0);
  const silence = lateS <= SILENT_S ? null : status?.receiver_age_s > SILENT_S / 2 ? STUCK : UNREACHABLE;
  const lost = failure === null ? silence : FAILURES[failure] ?? UNREACHABLE;
  const stale = !status || Boolean(lost) || status.stale || lateS > status.fresh_for_s;
  const facts = {
    status, lost, stale, lateS,
    nowS: status ? status.now_s + lateS : null,
    ageS: status && status.age_s !== null ? status.age_s + lateS : null,
    shownForecast: stale ? null : status.shown_forecast,
    sensorChangeS: status ? Math.max(status.sensor_change_left_s - lateS, 0) : 0,
    pattern: pattern(status),
  };
  const alarm = lost ? ofLostReceiver(facts, localSnoozeS) : ofReceiver(facts);
  // While all is quiet, the sound that is due is the one for a receiver that never answers again.
  const soundInS = alarm.mode === "ringing" ? 0 : Math.max(LOCAL_ALARM_S - lateS, lost ? localSnoozeS : 0);
  return { ...facts, ...alarm, soundInS };
}

const warnsOfLow = (status) => Boolean(status && (LOW_WARNINGS.includes(status.alarm) || status.after_low));

// Lost data sounds like the alarm before it: for all that is known, that goes on.
function pattern(status) {
  if (!status) return "ordinary";
  const wasUrgent = status.after_low && status.glucose !== null && status.glucose < status.limits_mg_dl.urgent_low;
  if (status.alarm === "urgent_low" || status.urgent_high || wasUrgent) return "urgent";
  return warnsOfLow(status) ? "low" : "ordinary";
}

function snoozedState({ status, nowS }, leftS) {
  return status ? `Snoozed until ${clock(nowS + leftS, status.utc_offset_s)}` : "Snoozed";
}

function ofReceiver(facts) {
  const { status, stale, lateS } = facts;
  if (!status) return { title: "Connecting", tone: "warn", mode: "shown", state: "", snooze: null };
  if (!status.alarm) {
    const title = !stale ? "" : status.glucose === null ? "Waiting for a reading" : "Old reading";
    const tone = stale ? "warn" : status.low_outlook ? "threat" : "calm";
    return { title, tone, mode: title ? "shown" : "none", state: "", snooze: null };
  }
  let [title, tone] = [TITLES[status.alarm] ?? status.alarm, "warn"];
  if (status.alarm === "low" || status.alarm === "urgent_low") tone = "low";
  else if (status.after_low) [title, tone] = ["No data after a low", "low"];
  else if (status.urgent_high) [title, tone] = ["Urgent high", "urgent-high"];

  // It counts as snoozed until the receiver says otherwise, a poll later at most.
  const leftS = status.snooze_left_s > 0 && !status.ringing ? Math.max(status.snooze_left_s - lateS, 1) : 0;
  const { snooze_minutes: minutes, snooze_choices_minutes: choices } = status;
  const alarm = { title, tone, snooze: minutes === null ? null : { minutes, choices, leftS } };
  if (status.ringing) {
    const unanswered = Math.floor(((status.unanswered_s ?? 0) + lateS) / 60);
    return { ...alarm, mode: "ringing", state: unanswered ? `Ringing for ${duration(unanswered)}` : "Ringing" };
  }
  if (leftS) return { ...alarm, mode: "snoozed", state: snoozedState(facts, leftS) };
  // The receiver holds an alarm back briefly, as when a newer reading may follow an old one.
  if (alarm.snooze) return { ...alarm, mode: "due", state: "About to ring" };
  const delay = status.delay_left_s > 0 && `Rings in ${timeLeft(Math.max(status.delay_left_s - lateS, 1))} if it lasts`;
  return { ...alarm, mode: "shown", state: delay || "Silent: it is only shown" };
}

function ofLostReceiver(facts, leftS) {
  const { status, lost, lateS } = facts;
  const afterLow = warnsOfLow(status);
  const alarm = {
    title: lost.title + (afterLow ? " after a low" : ""),
    tone: afterLow ? "low" : "warn",
    snooze: { ...LOCAL_SNOOZES[afterLow ? "afterLow" : "ordinary"], leftS },
  };
  if (leftS > 0) return { ...alarm, mode: "snoozed", state: snoozedState(facts, leftS) };
  if (status?.ringing || lateS >= LOCAL_ALARM_S) {
    const minutes = Math.floor(lateS / 60);
    return { ...alarm, mode: "ringing", state: dotted("Ringing", minutes && `lost for ${duration(minutes)}`) };
  }
  const state = `Rings in ${Math.ceil(LOCAL_ALARM_S - lateS)} s if it lasts`;
  return { ...alarm, mode: afterLow ? "due" : "shown", state };
}
