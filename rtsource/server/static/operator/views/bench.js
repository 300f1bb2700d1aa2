// The dialog that starts the bench for a protocol.

import { get, post } from "../../common/api.js";
import { html } from "../../common/dom.js";
import { clock, count, date } from "../../common/format.js";
import { ask, checkbox, field, paragraph, select } from "../ask.js";
import { modelOption } from "../parts.js";

const NONE = ["", "None"];
const POWER_FIELDS = [
  ["participants", "Participants in both arms", { min: 4, step: 1 }],
  ["visits", "Sessions for each", { min: 1, step: 1 }],
  ["effect", "Effect, as a ratio of power", { min: 0, step: "any", placeholder: "1.25" }],
  ["non_learners", "Share who do not learn", { min: 0, max: 1, step: "any", placeholder: "0" }],
];

export async function askForBench(id) {
  const [sessions, protocols, kinds, models] = await Promise.all(
    ["/sessions", "/protocols", "/model-kinds", "/models"].map(get),
  );
  const others = protocols.filter((each) => each.id !== id && !each.error);
  const rival = select({ name: "rival" }, [NONE, ...others.map((each) => [each.id, each.id])]);
  ask({
    title: `Try ${id} on the bench`,
    isWide: true,
    body: [
      paragraph(
        "The bench replays recordings through the protocol. It tells how steady and how late the " +
          "feedback is, and which tricks would earn a reward.",
      ),
      recordingChoices(sessions),
      html("div", { class: "pair" }, field("Compare it with", rival), modelChoices(kinds, models)),
      powerFields(),
    ],
    submit: "Start the bench",
    onSubmit: (fields, form) => post("/jobs/bench", readJob(id, fields, form)),
  });
}

function recordingChoices(sessions) {
  const fit = sessions.filter((each) => each.duration_s > 0 && !each.study && !each.running);
  const advice =
    "Tick one for each person. With none ticked, public recordings are downloaded and used.";
  return html(
    "fieldset",
    {},
    html("legend", {}, "Recordings"),
    html("p", { class: "fine" }, advice),
    html("div", { class: "stack scroll pilots" }, fit.map(sessionChoice)),
  );
}

function sessionChoice({ id, participant, started, duration_s, n_channels, simulated }) {
  const facts = [
    participant,
    date(started),
    clock(duration_s),
    count(n_channels, "channel"),
    simulated && "simulated",
  ];
  return checkbox("session", facts.filter(Boolean).join(" · "), { value: id });
}

function modelChoices(kinds, models) {
  return Object.entries(kinds).map(([kind, title]) => {
    const options = models.filter((model) => model.kind === kind).map(modelOption);
    return options.length && field(title, select({ "data-model": kind }, [NONE, ...options]));
  });
}

function powerFields() {
  const inputs = POWER_FIELDS.map(([name, label, limits]) =>
    field(label, html("input", { name, type: "number", ...limits })),
  );
  const summary = html("summary", {}, "The power of a planned study");
  return html("details", {}, summary, html("div", { class: "pair" }, inputs));
}

function readJob(id, fields, form) {
  const job = {
    protocols: fields.rival ? [id, fields.rival] : [id],
    sessions: new FormData(form).getAll("session"),
    models: {},
  };
  for (const choice of form.querySelectorAll("[data-model]")) {
    if (choice.value) job.models[choice.dataset.model] = choice.value;
  }
  for (const [name] of POWER_FIELDS) {
    if (fields[name]) job[name] = Number(fields[name]);
  }
  return job;
}
