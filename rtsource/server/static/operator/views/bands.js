// A bar for the trained feature and for each inhibit, with their thresholds; and the rewarded share.
// Outside a study, the operator can drag the trained feature's threshold.

import { post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { featureName, NOTHING, number, percent } from "../../common/format.js";
import { attempt, setBar } from "../parts.js";
import { isActive, onSession, store } from "../store.js";

/** A bar spans this share of the last minute's values, so that one spike does not flatten it. */
const COVERED = 0.95;
const RESCALE_MS = 5000;
const KEY_STEP = 0.02;
/** The handle stays where it was put until the engine has had time to answer. */
const ANSWER_MS = 1000;
const KEY_DIRECTIONS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 };

const clamp = (share) => Math.min(Math.max(share, 0), 1);

class Band {
  range = [0, 1];
  #scaledAt = -Infinity;
  #name = html("strong");
  #figures = html("span", { class: "muted" });
  handle = html("div", { class: "handle" });
  track = html("div", { class: "bar track" }, this.handle);

  /** `read` maps a moment of the last minute to this band's level. */
  constructor(role, read) {
    this.read = read;
    const attributes = { class: "band", "data-role": role };
    this.element = html("div", attributes, this.#name, this.#figures, this.track);
  }

  show({ name, level, threshold, tone, rule, holdsScale = false }) {
    if (!holdsScale) this.#rescale(threshold);
    const hasThreshold = Number.isFinite(threshold);
    setText(this.#name, featureName(name));
    const limit = hasThreshold ? ` · ${rule} ${number(threshold)}` : "";
    setText(this.#figures, number(level) + limit);
    this.track.dataset.tone = tone;
    setBar(this.track, Number.isFinite(level) ? this.placeOf(level) : 0);
    this.handle.hidden = !hasThreshold;
    this.handle.style.setProperty("--at", percent(this.placeOf(threshold ?? 0)));
  }

  placeOf(value) {
    const [low, high] = this.range;
    return clamp((value - low) / (high - low));
  }

  valueAt(place) {
    const [low, high] = this.range;
    return Number((low + clamp(place) * (high - low)).toPrecision(3));
  }

  /** The scale changes seldom, so that the threshold's mark stands still. */
  #rescale(threshold) {
    const place = this.placeOf(threshold);
    const isAtEdge = Number.isFinite(threshold) && (place < 0.03 || place > 0.97);
    if (!isAtEdge && performance.now() - this.#scaledAt < RESCALE_MS) return;
    const levels = store.moments.map(this.read).filter(Number.isFinite);
    if (!levels.length) return;
    levels.sort((a, b) => a - b);
    const at = (share) => levels[Math.round(share * (levels.length - 1))];
    const ends = [at(1 - COVERED), at(COVERED), threshold].filter(Number.isFinite);
    const low = Math.min(...ends);
    const high = Math.max(...ends);
    const margin = 0.2 * (high - low || Math.abs(high) || 1);
    this.range = [low >= 0 ? 0 : low - margin, high + margin];
    this.#scaledAt = performance.now();
  }
}

let trained = null;
let inhibits = [];
/** Where the operator has put the threshold, while the engine does not know yet. */
let moved = null;

function begin({ in_study }) {
  trained = new Band("trained", (moment) => moment.feature);
  inhibits = [];
  moved = null;
  if (!in_study) makeDraggable(trained);
  fill(byId("bands"), trained.element);
}

function show(state) {
  const { protocol, feedback, score, blinded } = state;
  if (!protocol || blinded) return;
  if (moved && performance.now() > moved.until) moved = null;
  const threshold = moved?.value ?? protocol.threshold;
  trained.show({
    name: protocol.feature_name,
    level: protocol.feature,
    threshold,
    tone: feedback.reward ? "good" : "note",
    rule: protocol.direction === "up" ? "rewards above" : "rewards below",
    holdsScale: Boolean(moved),
  });
  if (trained.handle.role === "slider") {
    [trained.handle.ariaValueMin, trained.handle.ariaValueMax] = trained.range;
    trained.handle.ariaValueNow = threshold;
  }
  showInhibits(protocol);
  const lastSet = store.events.findLast(({ kind }) => kind === "threshold");
  byId("restore-threshold").hidden = !(isActive(state) && Number.isFinite(lastSet?.data.threshold));
  setText(byId("block-share"), percent(score.rewarded_in_round));
  setText(byId("session-share"), percent(score.rewarded_in_session));
  setText(byId("session-points"), String(score.points ?? NOTHING));
}

function showInhibits(protocol) {
  protocol.inhibits.forEach(({ name, level, threshold }, index) => {
    if (!inhibits[index]) {
      inhibits[index] = new Band("inhibit", (moment) => moment.inhibits?.[index]?.level);
      byId("bands").append(inhibits[index].element);
    }
    const tone = protocol.inhibited.includes(name) ? "error" : "plain";
    inhibits[index].show({ name, level, threshold, tone, rule: "inhibits above" });
  });
}

const setThreshold = (value) => post("/session/threshold", { value });

/** The threshold is sent once, on letting go, so that the log has one line for one change. */
function makeDraggable(band) {
  const { handle, track } = band;
  handle.role = "slider";
  handle.tabIndex = 0;
  handle.ariaLabel = "Reward threshold";
  handle.title = "Drag it, or move it with the arrow keys";

  const moveTo = (place) => {
    if (!isActive(store.state)) return;
    moved = { value: band.valueAt(place), until: Infinity };
    show(store.state);
  };
  const letGo = attempt(async () => {
    if (moved?.until !== Infinity) return;
    moved.until = performance.now() + ANSWER_MS;
    await setThreshold(moved.value);
  });

  handle.addEventListener("pointerdown", ({ pointerId }) => handle.setPointerCapture(pointerId));
  handle.addEventListener("pointermove", ({ pointerId, clientX }) => {
    if (!handle.hasPointerCapture(pointerId)) return;
    const { left, width } = track.getBoundingClientRect();
    moveTo((clientX - left) / width);
  });
  handle.addEventListener("pointercancel", () => {
    moved = null;
  });
  handle.addEventListener("keydown", (event) => {
    if (!(event.key in KEY_DIRECTIONS)) return;
    event.preventDefault();
    const place = band.placeOf(moved?.value ?? store.state.protocol.threshold);
    moveTo(place + KEY_STEP * KEY_DIRECTIONS[event.key]);
  });
  for (const end of ["pointerup", "keyup", "blur"]) handle.addEventListener(end, letGo);
}

byId("restore-threshold").addEventListener(
  "click",
  attempt(() => setThreshold(null)),
);
onSession({ begin, show });
