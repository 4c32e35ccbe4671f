// The whole hours of the wearer's clock, in a span that may hold a change of summer time.
import { clock, hour } from "./format.js";

const HOUR_S = 3600;
const LONGEST_CERTAIN_GAP_S = 20 * 60;

// `offsets` are pairs of a time and its offset from UTC, oldest first.
export function hourTicks(offsets, fromS, untilS, everyHours) {
  const ticks = [];
  for (const offsetS of new Set(offsets.map(([, each]) => each))) {
    const firstS = Math.ceil((fromS + offsetS) / HOUR_S) * HOUR_S - offsetS;
    for (let timeS = firstS; timeS <= untilS; timeS += HOUR_S) {
      if (hour(timeS, offsetS) % everyHours === 0 && offsetAt(offsets, timeS) === offsetS) {
        ticks.push([timeS, clock(timeS, offsetS)]);
      }
    }
  }
  return ticks.sort(([one], [other]) => one - other);
}

// Null within a long gap in which the clocks changed, since no label is better than a wrong one.
function offsetAt(offsets, timeS) {
  const next = offsets.findIndex(([atS]) => atS >= timeS);
  if (next <= 0) return offsets.at(next)[1];
  const [[beforeS, before], [afterS, after]] = offsets.slice(next - 1, next + 1);
  return before === after || afterS - beforeS <= LONGEST_CERTAIN_GAP_S ? after : null;
}
