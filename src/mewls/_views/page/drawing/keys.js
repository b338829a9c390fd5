// The keyboard. Most keys press a button of the page, so that both do just the same.

import { byId } from "./dom.js";

const BUTTONS = {
  n: "next",
  p: "previous",
  k: "keep",
  r: "reject",
  u: "undo",
  d: "download",
  "+": "zoom-in",
  "=": "zoom-in",
  "-": "zoom-out",
  0: "show-all",
  arrowleft: "pan-left",
  arrowright: "pan-right",
};
const FIELDS = { g: "place", w: "reason" };

/** Whether the element with the focus has its own use for the key. */
function isTaken(target, key) {
  if (target.matches("input[type=text]")) return true;
  return key.startsWith("arrow") && target.matches("select, input[type=range], .scroll");
}

export function startKeys(review) {
  const channel = () => review.selection?.channel ?? review.filter.channel ?? 0;
  const actions = {
    ",": () => review.stepReading(channel(), -1, false),
    ".": () => review.stepReading(channel(), 1, false),
    "<": () => review.stepReading(channel(), -1, true),
    ">": () => review.stepReading(channel(), 1, true),
    v: () => review.selectStretch(channel(), review.view),
    s: () => review.selectNextChannel(),
    escape: () => review.clearSelection(),
  };
  for (const [key, id] of Object.entries(BUTTONS))
    actions[key] = () => byId(id).closest("[hidden]") || byId(id).click();
  for (const [key, id] of Object.entries(FIELDS)) {
    actions[key] = () => {
      byId(id).focus();
      byId(id).select();
    };
  }
  document.addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    if (
      event.target.matches("input[type=text]") &&
      (key === "escape" || (key === "enter" && !event.target.form))
    ) {
      byId("panels").focus({ preventScroll: true });
    }
    if (event.ctrlKey || event.metaKey || event.altKey || isTaken(event.target, key) || !actions[key]) return;
    event.preventDefault();
    actions[key]();
  });
}
