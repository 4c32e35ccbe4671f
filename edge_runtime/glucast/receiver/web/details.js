// The dialog for all that need not be seen at a glance. It gives way to an alarm, and does not stay open.
import { element, settle } from "./dom.js";
import { instant, secondsSince } from "./receiver.js";

const IDLE_S = 120;
let touched = instant();
let last = null;

export const isOpen = () => element("details").open;

function close() {
  if (!isOpen()) return;
  element("details").close();
  settle("screen");
}

export function yieldToAlarm({ status, title, mode }) {
  const isNews = last && title && mode !== "snoozed" && (title !== last.title || mode !== last.mode);
  // Nor may a tap that was meant for one alarm snooze the next.
  if (isNews && last.status && title !== last.title) settle("snoozes");
  if (isNews || secondsSince(touched) > IDLE_S) close();
  last = { status, title, mode };
}

export function connectDetails(onOpen) {
  const opener = (section) => () => {
    touched = instant();
    element("details").showModal();
    settle("details");
    onOpen();
    element(section).scrollIntoView();
  };
  element("more").onclick = opener("sensor-section");
  element("sensor-notice").onclick = opener("sensor-section");
  element("more-problems").onclick = opener("problems-section");
  element("close").onclick = close;
  for (const event of ["pointerdown", "keydown", "scroll"]) {
    element("details").addEventListener(event, () => { touched = instant(); }, { capture: true });
  }
}
