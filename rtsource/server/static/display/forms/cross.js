// A fixation cross that never changes, for a session that gives stimuli and no feedback.

import { svg } from "../../common/dom.js";

export default class Cross {
  level = null;

  element = svg(
    "svg",
    { id: "cross", viewBox: "-20 -20 40 40" },
    svg("path", { d: "M-18 0H18M0-18V18" }),
  );

  follow() {}
}
