// Exports and training, with their progress.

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

function row({ id, kind, title, status, text, warnings }) {
  const cancel = attempt(() => post(`/jobs/${id}/cancel`));
  const file = { class: "button primary", href: link(`/jobs/${id}/file`), download: true };
  const parts =
    status === "running"
      ? [
          html("div", {}, html("progress", { "aria-label": title }), html("p", { class: "fine" })),
          html("button", { type: "button", onclick: cancel }, "Cancel"),
        ]
      : [
          html("div", {}, badge(TONES[status], capital(status))),
          status === "done" && kind === "export" && html("a", file, "Download"),
        ];
  const notices = warnings.map((warning) => notice("warning", warning));
  if (status === "failed") notices.unshift(notice("error", text));
  return html(
    "li",
    {},
    html("div", { class: "job" }, html("strong", {}, title), parts),
    html("div", { class: "notices" }, notices),
  );
}
