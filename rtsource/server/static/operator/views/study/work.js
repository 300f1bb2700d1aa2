// What is done to a study as a whole, and takes a while or comes seldom.

import { link, post } from "../../../common/api.js";
import { html } from "../../../common/dom.js";
import { ask, bullets, checkbox, field, followJob, paragraph, reasonField } from "../../ask.js";
import { notice, toast } from "../../parts.js";
import { change, refresh, routeOf } from "./requests.js";

export function openExport(study) {
  const progress = html("div");
  const isBlind = !study.unblinded && !study.open_label;
  ask({
    title: `Export ${study.id} as BIDS`,
    body: [
      paragraph(
        "One data set, with the sessions that count, the participants and their scores. It has nobody's words, and nobody who was erased.",
      ),
      isBlind && notice("note", "The study is blinded, so the arms and the rewards are left out."),
      progress,
    ],
    submit: "Export",
    onSubmit: async () => {
      const job = await followJob(await post(`${routeOf(study)}/export`), progress);
      const file = { class: "button primary", href: link(`/jobs/${job.id}/file`), download: true };
      ask({
        title: "The data set is ready",
        body: [
          job.warnings.map((warning) => notice("warning", warning)),
          html("div", { class: "row" }, html("a", file, "Download")),
          paragraph("It also stays under Sessions, among the finished exports."),
        ],
      });
    },
  });
}

export function openSimulation(study) {
  const progress = html("div");
  const learning = { name: "learning", type: "number", min: 0, max: 10, step: "any", value: 1 };
  ask({
    title: `Simulate the participants of ${study.id}`,
    body: [
      paragraph("Simulated people take the free places, and every session that is due is held."),
      field(
        "How fast they learn",
        html("input", { ...learning, required: true }),
        "With 0 nobody learns, and the report should find nothing.",
      ),
      Object.keys(study.outcomes).length > 0 &&
        checkbox("scores", "Make up their scores too", { checked: true }),
      progress,
    ],
    submit: "Simulate",
    onSubmit: async (answers) => {
      const body = { learning: Number(answers.learning), scores: "scores" in answers };
      await followJob(await post(`${routeOf(study)}/simulation`, body), progress);
      await refresh();
      toast("good", "Every session has been held.");
    },
  });
}

export function openVersion(study) {
  ask({
    title: "Go on under this version?",
    body: [
      paragraph(
        "Later participants will get feedback that is computed differently. The report will say from when on.",
      ),
      reasonField(),
    ],
    submit: "Go on",
    onSubmit: (answers) => change(`${routeOf(study)}/accepted-version`, answers),
  });
}

export async function merge(study) {
  const taken = await change(`${routeOf(study)}/merge`);
  ask({
    title: "The logs are merged",
    body: taken.length ? bullets(taken) : paragraph("The other copy held nothing new."),
  });
}
