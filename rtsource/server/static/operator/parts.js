// Small pieces that several views use.

import { ApiError } from "../common/api.js";
import { byId, fill, html, setText, svg } from "../common/dom.js";

const TOAST_MS = 8000;
const RING = "M8 1.5a6.5 6.5 0 1 0 0 13a6.5 6.5 0 0 0 0-13";
const ICONS = {
  good: `${RING}M5.2 8.2l2 2l3.6-4`,
  note: `${RING}M8 7.5v3.5M8 5v.1`,
  warning: "M8 2L1.5 13.5h13zM8 6.5v3M8 11.5v.1",
  error: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM6 6l4 4M10 6l-4 4",
};
let toastTimer = 0;

export function notice(tone, text) {
  const attributes = { class: "icon", viewBox: "0 0 16 16", role: "img", "aria-label": tone };
  const icon = svg("svg", attributes, svg("path", { d: ICONS[tone] }));
  return html("div", { class: "notice", "data-tone": tone }, icon, html("span", {}, text));
}

export const badge = (tone, text) => html("span", { class: "badge", "data-tone": tone }, text);

/** Return a model's `[value, text]` for a select, so that its verdict is seen as it is chosen. */
export const modelOption = ({ id, verdict }) => [id, `${id} (${verdict.toLowerCase()})`];

export function setTone(element, tone, text) {
  if (element.dataset.tone !== tone) element.dataset.tone = tone;
  setText(element, text);
}

export function setBar(element, fraction) {
  element.style.setProperty("--done", `${(100 * fraction).toFixed(1)}%`);
}

export function empty(title, ...advice) {
  return html("div", { class: "empty" }, html("strong", {}, title), html("p", {}, ...advice));
}

export function table(columns, rows) {
  const line = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const body = html("tbody", {}, ...rows.map((cells) => line("td", cells)));
  return html("table", {}, html("thead", {}, line("th", columns)), body);
}

/** Give a select these `[value, text]` options, and keep its choice if that is among them. */
export function setOptions(select, options) {
  const chosen = select.value;
  fill(select, ...options.map(([value, text]) => html("option", { value }, text)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}

/** Wrap `draw`, so that it runs only for new data: a redraw would take the keyboard's focus away. */
export function whenChanged(draw) {
  let drawn;
  return (data) => {
    const text = JSON.stringify(data);
    const focused = document.activeElement;
    if (text === drawn) return;
    draw(data);
    drawn = text;
    if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
  };
}

export function toast(tone, text) {
  fill(byId("toast"), notice(tone, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(byId("toast")), TOAST_MS);
}

/** Return a listener that runs `action` once at a time, and shows its refusal in `place` or else as a toast. */
export function attempt(action, place) {
  let isBusy = false;
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    if (place) fill(place);
    try {
      await action(event);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (place) fill(place, notice("error", error.message));
      else toast("error", error.message);
    } finally {
      isBusy = false;
    }
  };
}

/** Show an estimator's card with its caveat, or hide it if it does not run. Return the estimator. */
export function explainCard(card, name, { setup, state }) {
  const estimator = setup.estimators.find((candidate) => candidate.name === name);
  card.hidden = !estimator || state.blinded;
  setText(card.querySelector(".caveat"), estimator?.caveat ?? "");
  return estimator;
}
