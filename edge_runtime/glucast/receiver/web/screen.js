// The alarm, the reading and the words about it.
import { element, write } from "./dom.js";
import { ago, clock, dotted, hour, inUnits, reading, signed } from "./format.js";

const DIM_HOURS = { from: 22, until: 7 };
const LONG_TITLE_CHARACTERS = 16;
// By whole mg/dL a minute, from -2 to 2.
const TRENDS = [["↓", "falling fast"], ["↘", "falling"], ["→", "steady"], ["↗", "rising"], ["↑", "rising fast"]];

export function renderAlarm({ title, state, tone, mode, stale }) {
  const { dataset, classList } = document.body;
  if (dataset.tone !== tone || dataset.mode !== mode) Object.assign(dataset, { tone, mode });
  classList.toggle("stale", stale);
  write("banner", title);
  element("banner").classList.toggle("long", title.length > LONG_TITLE_CHARACTERS);
  write("state", state);
}

export function renderReading(situation, units) {
  const { status, stale, lost, title, mode, ageS, nowS, shownForecast } = situation;
  write("units", units);
  if (!status) return writeTitle(title);
  const { glucose } = status;
  const value = glucose === null ? "–" : reading(glucose, units);
  const slope = stale ? null : status.trend_mg_dl_per_minute;
  const [arrow, trend] = slope === null ? ["", ""] : TRENDS[2 + Math.max(-2, Math.min(Math.trunc(slope), 2))];
  const change = !stale && status.change_mg_dl !== null
    && `${signed(status.change_mg_dl, units)} in ${Math.max(Math.round(status.change_minutes), 1)} min`;
  // The row's time has the offset of its own moment, which may be from before a change of summer time.
  const age = dotted(status.time?.slice(11, 16), ageS === null ? "age unknown" : ago(ageS));
  const source = dotted(status.simulated && "Simulated", (status.on_fallback && status.fallback) || status.source);

  writeTitle([title, stale ? "" : `${value} ${arrow}`.trim()].filter(Boolean).join(": "));
  write("wearer", status.wearer ?? "");
  write("source", source);
  write("details-source", dotted(status.wearer, source));
  write("clock", clock(nowS, status.utc_offset_s));
  write("value", value);
  element("value").classList.toggle("empty", glucose === null);
  write("arrow", arrow);
  if (element("arrow").getAttribute("aria-label") !== trend) element("arrow").setAttribute("aria-label", trend);
  write("change", glucose === null ? "" : dotted(units, trend, change && change.replaceAll(" ", "\u00a0")));
  write("age", glucose === null ? "" : age);
  // The receiver chooses the forecast, and words a low anew for each answer, so its minutes run down.
  const threat = status.low_outlook && (lost ? lostThreat(status) : status.low_outlook[units]);
  write("outlook", threat || (shownForecast === "usual" ? usualOutlook(status, units) : ""));
  write("night", (shownForecast && status.night_outlook) || "");

  const now = hour(nowS, status.utc_offset_s);
  const isNight = status.night || now >= DIM_HOURS.from || now < DIM_HOURS.until;
  document.body.classList.toggle("threat", Boolean(threat));
  document.body.classList.toggle("dim", isNight && mode === "none" && !threat);
}

function writeTitle(text) {
  const title = dotted(text, "glucast");
  if (document.title !== title) document.title = title;
  write("details-title", text);
}

// Losing the receiver must not make a threat vanish, though its minutes no longer mean anything.
function lostThreat(status) {
  return status.glucose < status.limits_mg_dl.low ? "" : "A low was threatened at that reading.";
}

function usualOutlook(status, units) {
  const percent = Math.round(100 * status.low_probability);
  const chance = percent < 1 ? "under 1" : percent > 99 ? "over 99" : percent;
  const [middle, lower, upper] = [status.forecast_30, status.lower_30, status.upper_30].map((v) => inUnits(v, units));
  return `In 30 min: ${middle} (likely ${lower} to ${upper})\nChance of a low by then: ${chance}%`;
}
