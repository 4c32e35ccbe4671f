// What this browser remembers. It may forbid storage, and the page must work all the same.
const unsaved = new Map();

export function remember(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch {
    unsaved.set(name, String(value));
  }
}

export function recall(name) {
  try {
    return unsaved.get(name) ?? localStorage.getItem(name);
  } catch {
    return null;
  }
}
