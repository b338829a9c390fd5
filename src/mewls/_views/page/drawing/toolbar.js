// The buttons above the charts, and going to a date.

import { parseRange, toAxis } from "../logic/clock.js";
import { brief } from "../logic/numbers.js";
import { panned, viewAbout, zoomed } from "../logic/viewport.js";
import { byId } from "./dom.js";

function placeText({ ruler, x }, row) {
  const [value, first, last] = [x.at(row), x[0], x.at(-1)].map((place) => toAxis(ruler, place));
  return ruler.is_date ? new Date(1000 * value).toISOString().slice(0, 10) : brief(value, last - first);
}

/** Returns what is wrong with the text, if anything. */
function goTo(review, text) {
  const { data } = review;
  const range = parseRange(data.ruler, text);
  const [first, last] = [placeText(data, 0), placeText(data, -1)];
  if (!range)
    return `Write ${data.ruler.is_date ? "a date" : "a number"} such as ${first}, or ${first} to ${last}.`;
  if (range[1] < review.whole[0] || range[0] > review.whole[1])
    return `The record runs from ${first} to ${last}.`;
  const isShort = range[1] - range[0] < 4 * review.usualStep;
  review.setView(isShort ? viewAbout(data.x, range, review.usualStep) : range);
  byId("panels").focus({ preventScroll: true });
  return "";
}

export function startToolbar(review) {
  const moves = {
    "pan-left": () => panned(review.view, -0.3),
    "pan-right": () => panned(review.view, 0.3),
    "zoom-in": () => zoomed(review.view, 0.5),
    "zoom-out": () => zoomed(review.view, 2),
    "show-all": () => review.whole,
  };
  for (const [id, move] of Object.entries(moves))
    byId(id).addEventListener("click", () => review.setView(move()));
  if (matchMedia("(pointer: coarse)").matches) byId("drag-mode").value = "pan";
  byId("place").placeholder = placeText(review.data, review.data.x.length >> 1);
  byId("go-to").addEventListener("submit", (event) => {
    event.preventDefault();
    byId("place-error").textContent = goTo(review, byId("place").value);
  });
}
