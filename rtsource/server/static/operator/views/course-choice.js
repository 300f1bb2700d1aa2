// The set-up's part in a course: what is carried from earlier visits, and overrides of the shaping.

import { ApiError, get } from "../../common/api.js";
import { byId, setText } from "../../common/dom.js";
import { date } from "../../common/format.js";
import { setOptions } from "../parts.js";

const NOBODY = { sessions: [], carried: null, planned: null };

const fields = byId("session-step").elements;
const overrides = [fields.stage, fields.percentile, fields.override_reason];
/** The person's `sessions`, and their next visit: `carried` over, and `planned` as chosen here. */
let course = NOBODY;
let newest = null;

/** Return the visit that is being carried over, or null. */
export const carriedVisit = () => (fields.next_visit.checked ? course.carried : null);

/** Whether the session depends on whose it is. */
export const followsEarlierVisits = () =>
  fields.next_visit.checked || Boolean(course.planned?.stage);

/** Ask the service about the person and the protocol that are chosen. */
export async function loadCourse(protocol) {
  const participant = fields.participant.value.trim();
  const mine = {};
  newest = mine;
  const loaded = { ...NOBODY };
  if (participant && !fields.study.value) {
    [loaded.sessions, loaded.carried] = await Promise.all([
      get(`/sessions?${new URLSearchParams({ participant })}`),
      nextVisit({ participant }),
    ]);
  }
  if (fields.next_visit.checked) {
    loaded.planned = loaded.carried;
  } else if (protocol?.is_shaped && !fields.study.value) {
    // If the person's course does not fit the protocol, a first visit still tells its stages.
    loaded.planned =
      (await nextVisit({ participant, protocol: protocol.id })) ??
      (await nextVisit({ participant: "", protocol: protocol.id }));
  }
  if (newest === mine) course = loaded;
}

/** The preview gives the reason for a refusal. */
async function nextVisit(query) {
  try {
    return await get(`/person/next-visit?${new URLSearchParams(query)}`);
  } catch (error) {
    if (error instanceof ApiError) return null;
    throw error;
  }
}

/** Show the fields that apply, and empty the others. */
export function offerCourse() {
  const { sessions, carried, planned } = course;
  if (fields.study.value) fields.next_visit.checked = false;
  fields.next_visit.parentElement.hidden = !(carried || fields.next_visit.checked);

  const earlier = sessions.map((each) => [each.id, `${date(each.started)}, ${each.protocol}`]);
  const offered = fields.next_visit.checked ? [] : earlier;
  setOptions(fields.carry, [["", "No earlier session"], ...offered]);
  fields.carry.parentElement.hidden = !offered.length;

  const stages = planned?.stages ?? [];
  byId("shaping").hidden = !stages.length;
  if (!stages.length) for (const field of overrides) field.value = "";
  const others = stages.filter((name) => name !== planned.stage).map((name) => [name, name]);
  setOptions(fields.stage, [["", "By the rule"], ...others]);
  fields.stage.parentElement.hidden = stages.length < 2;
  const isByRule = planned?.percentile && !fields.stage.value;
  fields.percentile.placeholder = isByRule ? `${planned.percentile} (by the rule)` : "";
  const isUsed = fields.stage.value || fields.percentile.value;
  setText(byId("shaping-used"), isUsed ? "In use" : "");
}

/** What was decided for one person must not hold for the next. */
export function forgetCourse() {
  newest = null;
  course = NOBODY;
  fields.next_visit.checked = false;
  for (const field of overrides) field.value = "";
  byId("shaping").open = false;
}

/** Say what a next visit takes over. */
export function describeCarried({ protocol, channels, media, models, personal_values_of }) {
  const carried = [
    `the protocol “${protocol}”`,
    channels && `the electrodes ${channels.join(", ")}`,
    media ?? "the display",
    ...models.map((kind) => `the ${kind} model`),
    personal_values_of && "their personal values",
  ];
  const listed = new Intl.ListFormat("en-GB").format(carried.filter(Boolean));
  return `Carried over from their last visit: ${listed}.`;
}
