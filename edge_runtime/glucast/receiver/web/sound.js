// Rings through Web Audio. A pattern loops, and starts, on the audio clock, which no timer's throttling delays.
import { recall, remember } from "./storage.js";

const SAMPLE_RATE_HZ = 22050;
const FADE_S = 0.015;
const BEAT_S = 3;
const RETRY_MS = 10000;
const STALLED_MS = 4000;
const DRIFT_S = 0.5;
// Lows fall in pitch, and the urgent pattern hardly pauses.
const PATTERNS = {
  urgent: { pitchesHz: [1319, 988, 1319, 988, 1319, 988], noteS: 0.16, stepS: 0.2, periodS: 1.6, gain: 1 },
  low: { pitchesHz: [988, 784, 659], noteS: 0.28, stepS: 0.34, periodS: 2.5, gain: 1 },
  ordinary: { pitchesHz: [587, 784], noteS: 0.3, stepS: 0.38, periodS: 4, gain: 0.7 },
  test: { pitchesHz: [784], noteS: 0.3, stepS: 0.3, periodS: 0.3, gain: 0.7 },
};

const buffers = {};
let context = null;
let voice = null;
let progress = null;
let triedMs = -Infinity;
let listeners = null;

// Kept here, so that turning sound off in another tab does not silence this one.
let isWanted = recall("sound") === "on";

export const isArmed = () => isWanted && context?.state === "running" && !isStalled();

// A context can claim to run while its device has gone.
function isStalled() {
  if (context.currentTime !== progress?.audioS) progress = { audioS: context.currentTime, atMs: performance.now() };
  return performance.now() - progress.atMs > STALLED_MS;
}

function synthesise({ pitchesHz, noteS, stepS, periodS, gain }) {
  const buffer = context.createBuffer(1, Math.ceil(periodS * SAMPLE_RATE_HZ), SAMPLE_RATE_HZ);
  const samples = buffer.getChannelData(0);
  pitchesHz.forEach((pitchHz, note) => {
    const first = Math.floor(note * stepS * SAMPLE_RATE_HZ);
    for (let i = 0; i < noteS * SAMPLE_RATE_HZ; i++) {
      const timeS = i / SAMPLE_RATE_HZ;
      const phase = 2 * Math.PI * pitchHz * timeS;
      const envelope = Math.min(1, timeS / FADE_S, (noteS - timeS) / FADE_S);
      // The third harmonic carries from a small speaker.
      samples[first + i] = gain * envelope * (Math.sin(phase) + Math.sin(3 * phase) / 3);
    }
  });
  return buffer;
}

function start(pattern, startS, loop) {
  const source = context.createBufferSource();
  buffers[pattern] ??= synthesise(PATTERNS[pattern]);
  Object.assign(source, { buffer: buffers[pattern], loop });
  source.connect(context.destination);
  source.start(startS);
  return source;
}

function beat(owner) {
  if (owner !== context) return;
  const silence = context.createConstantSource();
  silence.offset.value = 0;
  silence.connect(context.destination);
  silence.onended = () => {
    silence.disconnect();
    beat(owner);
    listeners.onBeat();
  };
  silence.start();
  silence.stop(context.currentTime + BEAT_S);
}

function close() {
  if (context && context.state !== "closed") context.close();
  [context, voice, progress] = [null, null, null];
}

function resume() {
  if (!isWanted || !window.AudioContext) return;
  triedMs = performance.now();
  if (context?.state === "closed" || (context?.state === "running" && isStalled())) close();
  if (!context) {
    // Otherwise an iPhone's ring switch mutes Web Audio.
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    context = new AudioContext({ latencyHint: "playback" });
    context.onstatechange = listeners.onChange;
    beat(context);
  }
  if (context.state !== "running") context.resume().catch(() => {});
}

// Call it from a tap.
export function arm() {
  isWanted = true;
  remember("sound", "on");
  resume();
  if (context) start("test", 0, false);
}

export function disarm() {
  isWanted = false;
  remember("sound", "off");
  close();
}

// Rings `pattern` from `inS` seconds on, until it is told otherwise.
export function schedule(pattern, inS) {
  if (!isArmed() && performance.now() - triedMs > RETRY_MS) resume();
  if (context?.state !== "running") return;
  const startS = context.currentTime + inS;
  const dueS = voice && Math.max(voice.startS, context.currentTime);
  if (voice?.pattern === pattern && Math.abs(dueS - startS) < DRIFT_S) return;
  const source = start(pattern, startS, true);
  voice?.source.stop();
  voice?.source.disconnect();
  voice = { pattern, startS, source };
}

// `onBeat` is called every few seconds while sound is armed, even in a tab whose timers are throttled.
export function listen(onChange, onBeat) {
  listeners = { onChange, onBeat };
  for (const event of ["click", "keydown", "visibilitychange"]) document.addEventListener(event, resume);
  resume();
}
