// What the page knows of the service. Views listen for changes, and never talk to each other.

import { ApiError, get } from "../common/api.js";
import { Feed, followStates } from "../common/feed.js";

export const WINDOW_S = 60;
export const LONGEST_STEP_S = 1;
const MOST_EVENTS = 1000;

/**
 * `state` and `setup` are the replies of /state and /session; `moments` is the last minute.
 * The changes are `state`, `setup`, `events`, `signals`, `view`, `theme` and `course`.
 */
export const store = {
  view: null,
  connected: null,
  state: null,
  setup: null,
  events: [],
  moments: [],
};

const listeners = new Map();
let signals = null;
let showing = 0;
let fetching = false;
let hasHole = false;

export function on(change, listener) {
  listeners.set(change, [...(listeners.get(change) ?? []), listener]);
}

export function announce(change, detail) {
  for (const listener of listeners.get(change) ?? []) listener(detail);
}

/** Follow sessions, not previews: `begin` gets the setup, `show` each state, `draw` each signal. */
export function onSession({ begin, show, draw }) {
  const isSession = () => store.setup && !store.setup.preview;
  on("setup", () => {
    if (isSession()) begin(store.setup);
  });
  on("state", (state) => {
    if (isSession() && store.view === "live") show?.(state);
  });
  on("signals", (message) => {
    if (isSession()) draw?.(message);
  });
}

/** Call `load` as a view opens, and again and again while it is shown. */
export function keepLoading(view, load, pauseMs = 2000) {
  let timer = 0;
  let loading = false;
  const round = async () => {
    clearTimeout(timer);
    if (store.view !== view || loading) return;
    loading = true;
    if (!document.hidden && store.connected !== false) await load().catch(unlessRefusal);
    loading = false;
    timer = setTimeout(round, pauseMs);
  };
  on("view", round);
}

/** The next round brings another try, and the banner tells of a service that is gone. */
export function unlessRefusal(error) {
  if (!(error instanceof ApiError)) reportError(error);
}

export const isActive = (state) => state && !["idle", "ended", "failed"].includes(state.phase);

export const isRecording = (state) => isActive(state) && !state.preview;

export function connect() {
  followStates("/live", { onState: takeState, onLost: lose, patienceMs: 1500 });
}

/** Signals cost the server some work, so they are asked for only while they can be seen. */
export function watchSignals(wanted) {
  if (wanted === Boolean(signals)) return;
  signals?.close();
  signals = wanted ? new Feed("/signals", takeSignals) : null;
}

function takeSignals(message) {
  if (message.run === store.setup?.run) announce("signals", message);
}

function takeState(state) {
  const isNew = state.run !== store.state?.run;
  store.connected = true;
  store.state = state;
  if (isNew) {
    store.setup = null;
    store.events = [];
    store.moments = [];
    announce("setup");
    announce("events");
  }
  remember(state);
  // Of states that have queued up, only the newest is shown.
  if (showing) return;
  showing = setTimeout(() => {
    showing = 0;
    announce("state", store.state);
    catchUp(store.state);
  });
}

function lose() {
  store.connected = false;
  announce("state", store.state);
}

function remember({ time_s, stale, feedback, protocol, features }) {
  const { moments } = store;
  if (stale || !protocol || time_s <= moments.at(-1)?.time_s) return;
  if (time_s - moments.at(-1)?.time_s > LONGEST_STEP_S) hasHole = true;
  const { feature, threshold, inhibits } = protocol;
  const value = feedback.valid ? feedback.value : null;
  moments.push({ time_s, value, reward: feedback.reward, feature, threshold, inhibits, features });
  while (moments[0].time_s < time_s - WINDOW_S) moments.shift();
}

async function catchUp(state) {
  if (fetching) return;
  fetching = true;
  try {
    // The log comes first: a page that keeps falling behind must still show its alarms.
    const hasNews = state.n_events > (store.events.at(-1)?.number ?? 0);
    if (!store.setup && state.time_s > 0) await loadSetup();
    else if (hasNews) await loadEvents(state.run);
    else if (store.setup && hasHole) await loadHistory(store.setup);
  } catch (error) {
    unlessRefusal(error);
  } finally {
    fetching = false;
  }
}

async function loadSetup() {
  const setup = await get("/session");
  if (setup?.run !== store.state.run) return;
  store.setup = setup;
  hasHole = !setup.preview;
  announce("setup");
  announce("state", store.state);
}

/** Fill in what happened before the page opened, or while it was cut off. */
async function loadHistory({ run, features, cortex_maps }) {
  // A cortex shows only the present, and has a feature for each of its many regions.
  const charted = features.filter(({ branch }) => !cortex_maps.includes(branch));
  const names = charted.map(({ name }) => name);
  const past = await get(
    `/history?${new URLSearchParams(names.map((name) => ["features", name]))}`,
  );
  if (run !== store.state.run) return;
  const since = store.moments.filter(({ time_s }) => time_s > (past.time_s.at(-1) ?? -1));
  store.moments = [...toMoments(past), ...since];
  hasHole = false;
}

async function loadEvents(run) {
  const events = await get(`/events?after=${store.events.at(-1)?.number ?? 0}`);
  if (run !== store.state.run) return;
  store.events = [...store.events, ...events].slice(-MOST_EVENTS);
  announce("events");
}

function toMoments({ features, ...columns }) {
  const row = (table, index) =>
    Object.fromEntries(Object.entries(table).map(([name, values]) => [name, values[index]]));
  return columns.time_s.map((_, i) => ({ ...row(columns, i), features: row(features, i) }));
}
