// Numbers and times as a person reads them.
export const MG_DL_PER_MMOL_L = 18.01559;
const SENSOR_LIMITS = { 39: "LOW", 401: "HIGH" };
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];

export const inUnits = (mgDl, units) => (units === "mmol/L" ? (mgDl / MG_DL_PER_MMOL_L).toFixed(1) : mgDl.toFixed(0));
export const reading = (mgDl, units) => SENSOR_LIMITS[mgDl] ?? inUnits(mgDl, units);

export function signed(mgDl, units) {
  const size = inUnits(Math.abs(mgDl), units);
  return (Number(size) === 0 ? "±" : mgDl < 0 ? "−" : "+") + size;
}

// On the wearer's clock: the browser's own zone may be another.
const shifted = (timeS, offsetS) => new Date(1000 * (timeS + offsetS));
export const clock = (timeS, offsetS) => shifted(timeS, offsetS).toISOString().slice(11, 16);
export const hour = (timeS, offsetS) => shifted(timeS, offsetS).getUTCHours();
export const weekday = (timeS, offsetS) => WEEKDAYS[shifted(timeS, offsetS).getUTCDay()];

export function day(timeS, offsetS) {
  return shifted(timeS, offsetS).toLocaleDateString("en-GB", { timeZone: "UTC", day: "numeric", month: "short" });
}

export function duration(minutes) {
  const [hours, rest] = [Math.floor(minutes / 60), Number((minutes % 60).toFixed(1))];
  return [hours ? `${hours} h` : "", rest || !hours ? `${rest} min` : ""].filter(Boolean).join(" ");
}

export const timeLeft = (seconds) => duration(Math.ceil(seconds / 60));

export function ago(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} hours ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export const dotted = (...parts) => parts.filter(Boolean).join(" · ");
