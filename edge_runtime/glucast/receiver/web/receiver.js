// Talks to the receiver, and keeps its last answers.
import { recall, remember } from "./storage.js";

const TIMEOUT_MS = 5000;
// Longer than the receiver itself waits for a snooze to be taken.
const SNOOZE_TIMEOUT_MS = 15000;
const HISTORY_EVERY_S = 60;
const HISTORY_RETRY_S = 10;

// One clock can be set back, and the other stops while a phone sleeps.
export const instant = () => [Date.now(), performance.now()];
export const secondsSince = (then) => Math.max(...instant().map((now, i) => now - then[i])) / 1000;

export const link = {
  status: null,
  // Until the first answer, silence counts from the opening of the page.
  answered: instant(),
  // The HTTP code of the last poll if it failed, or 0 if it had none.
  failure: null,
  history: { readings: [], log: [] },
  historyCount: 0,
  historyFailed: false,
};
let [sent, newestSettled] = [0, 0];
let historyAsked = null;

// The fragment never leaves the browser, so the token reaches no log.
function token() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given && given !== recall("token")) remember("token", given);
  return given || recall("token");
}

async function ask(route, body) {
  const headers = token() ? { Authorization: `Bearer ${encodeURIComponent(token())}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(route, {
    method: body ? "POST" : "GET", headers, body: JSON.stringify(body),
    signal: AbortSignal.timeout(body ? SNOOZE_TIMEOUT_MS : TIMEOUT_MS),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

// Whatever else answers at this address must not pass for a quiet night.
function accept(status, answered) {
  const isStatus = typeof status.ringing === "boolean" && Number.isFinite(status.receiver_age_s);
  if (!isStatus) throw Object.assign(new Error("its answer is not a status"), { status: 200 });
  Object.assign(link, { status, answered, failure: null });
}

export async function poll() {
  const [number, asked] = [++sent, instant()];
  try {
    const status = await ask("status.json");
    if (number > newestSettled) accept(status, asked);
  } catch (error) {
    if (number > newestSettled) link.failure = error.status ?? 0;
  }
  newestSettled = Math.max(newestSettled, number);
}

export async function postSnooze(request) {
  accept(await ask("snooze", request), instant());
  // A poll that is still on its way may be from before the snooze.
  newestSettled = sent;
}

// Resolves to whether it asked.
export async function refreshHistory() {
  const { status } = link;
  if (!status || link.failure !== null) return false;
  const key = JSON.stringify([status.time_s, status.glucose, status.alarm, status.urgent_high, status.ringing]);
  const leftS = [status.snooze_left_s, status.sensor_change_left_s];
  if (historyAsked) {
    const wasSnoozed = leftS.some((now, i) => now > historyAsked.leftS[i] || (!now && historyAsked.leftS[i]));
    const isDue = secondsSince(historyAsked.at) >= (link.historyFailed ? HISTORY_RETRY_S : HISTORY_EVERY_S);
    historyAsked.leftS = leftS;
    if (key === historyAsked.key && !wasSnoozed && !isDue) return false;
  }
  const asked = { key, leftS, at: instant() };
  historyAsked = asked;
  const history = await ask("history.json").catch(() => null);
  if (asked !== historyAsked) return false;
  link.historyFailed = !(Array.isArray(history?.readings) && Array.isArray(history.log));
  if (!link.historyFailed) Object.assign(link, { history, historyCount: link.historyCount + 1 });
  return true;
}
