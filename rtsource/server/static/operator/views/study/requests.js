// Changing a study through the service.

import { post } from "../../../common/api.js";

const listeners = [];

export const routeOf = (study) => `/studies/${encodeURIComponent(study.id)}`;

export const routeOfPerson = (study, person) =>
  `${routeOf(study)}/participants/${encodeURIComponent(person.id)}`;

/** Have `listener` awaited after each change, so that the page never shows what was before it. */
export function afterEachChange(listener) {
  listeners.push(listener);
}

export async function change(route, body) {
  const reply = await post(route, body);
  await refresh();
  return reply;
}

/** A reload that fails must not pass for a refusal of the change that was made before it. */
export const refresh = () => Promise.allSettled(listeners.map((listener) => listener()));
