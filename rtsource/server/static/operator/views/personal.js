// Each personal value, with its picture and how well it fitted.

import { byId, fill, html, svg } from "../../common/dom.js";
import { on, store } from "../store.js";

const WIDTH = 220;
const HEIGHT = 90;
const HEAD = 42;
/** By name. They are kept here, since the log holds only the newest events. */
const fits = new Map();

function spectrum({ hz, db, background_db }, peakHz) {
  const low = Math.min(...db, ...background_db);
  const high = Math.max(...db);
  const x = (value) => 8 + ((WIDTH - 16) * (value - hz[0])) / (hz.at(-1) - hz[0]);
  const y = (value) => 2 + ((HEIGHT - 14) * (high - value)) / (high - low || 1);
  const points = (values) => values.map((value, i) => `${x(hz[i])},${y(value)}`).join(" ");
  const label = (value, text) => svg("text", { x: x(value), y: HEIGHT }, text);
  const isPeak = typeof peakHz === "number";
  return [
    svg("polyline", { points: points(background_db), "stroke-dasharray": "3 3" }),
    svg("polyline", { points: points(db), class: "spectrum" }),
    isPeak && svg("path", { d: `M${x(peakHz)} 0V${HEIGHT - 10}` }),
    isPeak && label(peakHz, `${peakHz} Hz`),
    [hz[0], hz.at(-1)].map((edge) => label(edge, edge.toFixed(0))),
  ];
}

function pattern({ channels, pattern: weights }, left) {
  const dot = (name, i) => {
    const at = store.setup.channels.find((channel) => channel.name === name)?.position;
    const place = at && { cx: HEAD * at[0], cy: -HEAD * at[1], r: 5 * Math.abs(weights[i]) ** 0.5 };
    const sign = weights[i] > 0 ? "above" : "below";
    return at && svg("circle", { ...place, class: sign }, svg("title", {}, name));
  };
  return svg(
    "g",
    { transform: `translate(${left + HEIGHT / 2 + 5} ${HEIGHT / 2 + 1})` },
    svg("circle", { r: HEAD }),
    svg("path", { d: `M-5 ${-HEAD}l5-4l5 4` }),
    channels.map(dot),
  );
}

function card({ text, data: { name, value, picture = {} } }) {
  const left = picture.hz ? WIDTH : 0;
  const viewBox = `0 0 ${left + (picture.pattern ? HEIGHT + 10 : 0)} ${HEIGHT + 2}`;
  const parts = [picture.hz && spectrum(picture, value), picture.pattern && pattern(picture, left)];
  return html(
    "section",
    { class: "card" },
    html("header", {}, html("h2", {}, name)),
    html(
      "div",
      { class: "plot" },
      svg("svg", { viewBox, role: "img", "aria-label": text }, ...parts),
    ),
    html("p", { class: "fine" }, text),
  );
}

function show() {
  if (!store.setup) fits.clear();
  const before = fits.size;
  for (const event of store.setup ? store.events : []) {
    if (event.kind === "personal") fits.set(event.data.name, event);
  }
  if (fits.size !== before || !before) fill(byId("personal-panels"), [...fits.values()].map(card));
}

on("events", show);
on("setup", show);
