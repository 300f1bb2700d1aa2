// Exports, training and the bench, with their progress.

import { get, link, post } from "../../common/api.js";
import { fill, html, setText } from "../../common/dom.js";
import { capital } from "../../common/format.js";
import { attempt, badge, notice, whenChanged } from "../parts.js";

const TONES = { done: "good", failed: "error", cancelled: "plain" };

/** Return a function that loads the jobs of this view's kind, and shows them in its card. */
export function jobList(view) {
  const card = view.querySelector(".jobs");
  const list = card.querySelector("ul");
  const showRows = whenChanged((jobs) => fill(list, jobs.map(row)));
  return async () => {
    const jobs = (await get("/jobs")).filter(({ kind }) => kind === card.dataset.kind).reverse();
    card.hidden = !jobs.length;
    // Progress changes in place, so that the button to cancel stays under the pointer.
    showRows(jobs.map((job) => (job.status === "running" ? { ...job, text: "", done: 0 } : job)));
    jobs.forEach(({ status, text, done }, index) => {
      if (status !== "running") return;
      list.children[index].querySelector("progress").value = done;
      setText(list.children[index].querySelector(".fine"), text);
    });
  };
}

function row(job) {
  const { title, status, text, warnings } = job;
  const notices = warnings.map((warning) => notice("warning", warning));
  if (status === "failed") notices.unshift(notice("error", text));
  const parts = status === "running" ? runningParts(job) : endedParts(job);
  return html(
    "li",
    {},
    html("div", { class: "job" }, html("strong", {}, title), parts),
    html("div", { class: "notices" }, notices),
  );
}

function button(name, route) {
  const onclick = attempt(() => post(route));
  return html("button", { type: "button", onclick }, name);
}

function runningParts({ id, title }) {
  return [
    html("div", {}, html("progress", { "aria-label": title }), html("p", { class: "fine" })),
    html("div", { class: "row actions" }, button("Cancel", `/jobs/${id}/cancel`)),
  ];
}

function endedParts({ id, kind, status }) {
  const file = { class: "button primary", href: link(`/jobs/${id}/file`), download: true };
  const page = { class: "button primary", href: link(`/jobs/${id}/page`), target: "_blank" };
  const hasFile = status === "done" && kind === "export";
  const hasPage = status === "done" && kind === "bench";
  return [
    html("div", {}, badge(TONES[status], capital(status))),
    html(
      "div",
      { class: "row actions" },
      hasFile && html("a", file, "Download"),
      hasPage && html("a", page, "Open"),
      button("Dismiss", `/jobs/${id}/dismiss`),
    ),
  ];
}
