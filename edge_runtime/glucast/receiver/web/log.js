// The log of alarms, newest first.
import { changed, create, element, write } from "./dom.js";
import { clock, day, reading, weekday } from "./format.js";
import { LOW_WARNINGS } from "./situation.js";

const WEEKDAY_IS_CLEAR_S = 6 * 86400;

function row({ time_s: timeS, utc_offset_s: offsetS, alarm, glucose, text }, nowS, units) {
  const date = nowS - timeS < WEEKDAY_IS_CLEAR_S ? `${weekday(timeS, offsetS)} ` : `${day(timeS, offsetS)}\n`;
  return create(
    "li", { className: LOW_WARNINGS.includes(alarm) ? "low" : "" },
    create("time", {}, date + clock(timeS, offsetS)),
    create("span", { className: "text" }, text),
    create("span", { className: "glucose" }, glucose === null ? "" : reading(glucose, units)),
  );
}

export function renderLog({ nowS, lost }, { history, historyCount, historyFailed }, units) {
  const isCurrent = historyCount && !historyFailed && !lost;
  const empty = history.log.length ? "" : "No alarm is in the log.";
  write("log-state", isCurrent ? empty : "The log may be out of date, because the receiver has not sent it.");
  if (changed(element("log"), [historyCount, units])) {
    element("log").replaceChildren(...history.log.map((entry) => row(entry, nowS, units)).reverse());
  }
}
