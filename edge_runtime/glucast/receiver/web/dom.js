// Writes to the document only what has changed, and only as text.
const SETTLE_MS = 600;
const drawn = new WeakMap();
const settling = new WeakMap();

export const element = (id) => document.getElementById(id);

export function create(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// A screen reader announces an alert each time that it is written.
export function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

export function show(id, isShown) {
  element(id).toggleAttribute("hidden", !isShown);
}

// Whether `inputs` differ from those last given for this node.
export function changed(node, inputs) {
  const key = JSON.stringify(inputs);
  if (drawn.get(node) === key) return false;
  drawn.set(node, key);
  return true;
}

export function fill(id, items, build) {
  if (changed(element(id), items)) element(id).replaceChildren(...items.map(build));
}

// A finger that is already on its way must not press what has just appeared under it.
export function settle(id) {
  const node = element(id);
  node.classList.add("settling");
  clearTimeout(settling.get(node));
  settling.set(node, setTimeout(() => node.classList.remove("settling"), SETTLE_MS));
}
