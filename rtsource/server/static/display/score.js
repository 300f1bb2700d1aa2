// The points, the progress through a block, and the summary between blocks.
//
// The engine does the counting, so a page that is reloaded loses nothing. In a blinded study it
// sends no points.

import { byId, fill, html, setText } from "../common/dom.js";
import { phrase } from "./words.js";

/** A shorter block is a trial: a bar would only flicker, and would give a jittered end away. */
const SHORTEST_TIMED_S = 15;
const SHORTEST_SUMMARY_S = 5;
/** Reports compare feedback with the rests, so most of a rest has nothing to read. */
const SUMMARY_S = 8;
const MOST_BARS = 24;

let drawnBars = "";

/** Return whether the summary is on the screen. */
export function showScore(state, setup) {
  const { phase, block, score, feedback } = state;
  const isRunning = phase === "running";
  const isFed = isRunning && block.kind === "feedback";
  const hasPoints = setup.points && score.points !== null;
  setText(byId("points"), isFed && hasPoints ? pointsText(setup, score.points) : "");
  byId("points").classList.toggle("rewarded", feedback.reward);

  const hasRounds = setup.progress && isFed && setup.n_rounds > 1;
  const place = { round: score.rounds_done + 1, rounds: setup.n_rounds };
  setText(byId("round"), hasRounds ? phrase(setup.words.round, place) : "");
  showProgress(setup.progress && isRunning ? block : null);

  const isResting = isRunning && block.kind === "rest" && block.elapsed_s < SUMMARY_S;
  const hasTime = isResting && (block.duration_s ?? Infinity) >= SHORTEST_SUMMARY_S;
  const isOver = phase === "ended";
  const hasNews = score.rounds_done > 0 || (isOver && hasPoints && score.points > 0);
  const isDue = setup.summary && hasNews && (hasTime || isOver);
  byId("summary").hidden = !isDue;
  if (isDue) {
    showSummary(score, setup, { hasPoints, isOver });
    showRounds(score, setup, hasPoints);
  }
  return isDue;
}

const pointsText = (setup, points) => phrase(setup.words.points, { points });

function showProgress(block) {
  const bar = byId("progress");
  bar.hidden = !(block?.duration_s >= SHORTEST_TIMED_S);
  if (bar.hidden) return;
  const percent = Math.min((100 * block.elapsed_s) / block.duration_s, 100);
  bar.style.setProperty("--done", `${percent.toFixed(1)}%`);
  bar.ariaValueNow = Math.round(percent);
}

/** A rest tells of the round that has just ended, and the end of the whole session. */
function showSummary({ points, rounds_done, round_points }, setup, { hasPoints, isOver }) {
  const place = { round: rounds_done, rounds: setup.n_rounds };
  setText(byId("summary-title"), rounds_done ? phrase(setup.words.round_done, place) : "");
  const headline = isOver ? points : round_points.at(-1);
  setText(byId("summary-points"), hasPoints ? pointsText(setup, headline) : "");
  const hasTotal = hasPoints && !isOver && rounds_done > 1;
  setText(byId("summary-total"), hasTotal ? phrase(setup.words.total, { points }) : "");
}

function showRounds({ rounds_done, round_points }, { n_rounds }, hasPoints) {
  // Without points, every round that is done has the same bar.
  const done = hasPoints ? round_points : Array(Math.min(rounds_done, MOST_BARS)).fill(1);
  const nToCome = Math.max(Math.min(n_rounds - rounds_done, MOST_BARS - done.length), 0);
  const key = JSON.stringify([done, nToCome, hasPoints]);
  if (key === drawnBars) return;
  drawnBars = key;
  const best = Math.max(...done, 1);
  const bars = done.map((earned) => {
    const bar = html("li", { class: "done" });
    bar.style.setProperty("--share", hasPoints ? earned / best : 0);
    return bar;
  });
  const toCome = Array.from({ length: nToCome }, () => html("li"));
  fill(byId("summary-blocks"), bars, toCome).classList.toggle("level", !hasPoints);
  byId("summary-blocks").hidden = n_rounds < 2;
}
