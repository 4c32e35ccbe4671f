// Shows as many problems as the screen holds, and counts the rest.
import { changed, create, element, fill, show, write } from "./dom.js";

const overflows = (id) => element(id).scrollHeight > element(id).clientHeight + 1;
const isCrowded = () => ["screen", "now", "side"].some(overflows);

function count(rest, isCut) {
  const more = `${rest} more problem${rest === 1 ? "" : "s"}`;
  write("more-problems", isCut ? `Read the rest${rest ? ` and ${rest} more` : ""}` : `Read ${more}`);
  show("more-problems", rest || isCut);
  element("trouble").classList.toggle("counted", Boolean(rest || isCut));
  element("trouble").classList.toggle("cut", isCut);
}

// The chart has given way already, by the style sheet. Next the type shrinks, and then the last problems go.
function fit() {
  const items = [...element("problems").children];
  const keep = (kept) => {
    items.forEach((item, i) => item.toggleAttribute("hidden", i >= kept));
    count(items.length - kept, false);
  };
  element("screen").classList.remove("tight");
  keep(items.length);
  // Side by side, smaller type for the reading makes no room for problems.
  const isBeside = element("side").offsetLeft > element("now").offsetLeft;
  element("screen").classList.toggle("tight", isBeside ? overflows("now") : isCrowded());
  for (let kept = items.length - 1; kept >= 1 && overflows("side"); kept--) keep(kept);
  if (items.length && overflows("side")) count(items.length - 1, true);
}

// Call it once the rest of the screen is written.
export function renderProblems(problems) {
  for (const id of ["problems", "all-problems"]) fill(id, problems, (text) => create("li", {}, text));
  show("trouble", problems.length);
  show("problems-section", problems.length);
  const rest = ["now", "snoozes", "readiness", "sensor-notice", "arm"].map(element);
  const inputs = [problems, innerWidth, innerHeight, rest.map((node) => [node.hidden, node.textContent])];
  if (changed(element("screen"), inputs)) fit();
}
