// Keeps the screen awake, which browsers offer only over HTTPS or on localhost.
let lock = null;
let isAsking = false;

export const isAwake = () => Boolean(lock && !lock.released);

export function keepAwake(onChange) {
  async function take() {
    if (!navigator.wakeLock || isAwake() || isAsking || document.hidden) return;
    isAsking = true;
    try {
      lock = await navigator.wakeLock.request("screen");
      lock.addEventListener("release", onChange);
    } catch {
      // As on a low battery. The page says that the screen may sleep.
    }
    isAsking = false;
    onChange();
  }
  // A hidden page loses its lock, and Safari grants one only after a tap.
  for (const event of ["visibilitychange", "click"]) document.addEventListener(event, take);
  take();
}
