// What is in view: a range of x that all the panels share, and a range of y for each.

import { clamp, countUpTo, rowsWithin } from "./numbers.js";

const CONTEXT_ROWS = 60; // on each side of an event
const CHOSEN_REACH = 1; // heights of the whole record
const MARGIN = 0.1; // of the readings' range, above and below

export function wholeView(x) {
  const margin = 0.015 * (x.at(-1) - x[0]);
  return [x[0] - margin, x.at(-1) + margin];
}

/** A view no wider than `whole`, no narrower than `least`, and moved to lie within `whole`. */
export function confined([low, high], whole, least) {
  const width = clamp(high - low, least, whole[1] - whole[0]);
  if (width === whole[1] - whole[0]) return whole;
  const start = clamp((low + high - width) / 2, whole[0], whole[1] - width);
  return [start, start + width];
}

export const zoomed = ([low, high], factor, centre = (low + high) / 2) => [
  centre + (low - centre) * factor,
  centre + (high - centre) * factor,
];

export const panned = ([low, high], share) => [low + share * (high - low), high + share * (high - low)];

/** A view centred on a range, with enough on either side to judge it. */
export function viewAbout(x, [low, high], step) {
  const reach = Math.max(Math.min(CONTEXT_ROWS, x.length / 4) * step, 0.6 * (high - low));
  return [low - reach, high + reach];
}

export function nearestRow(x, place) {
  const after = Math.min(countUpTo(x, place), x.length - 1);
  return after > 0 && place - x[after - 1] <= x[after] - place ? after - 1 : after;
}

/**
 * The range of y for the readings in view and the curve's `pieces`. Readings beyond the panel's `limits`,
 * such as a code of -9999, count only if there is nothing else, or if they are `chosen` and not far beyond.
 */
export function heightRange({ y, limits }, x, view, pieces, chosen) {
  const [start, stop] = rowsWithin(x, view);
  let [least, most] = [Infinity, -Infinity];
  const include = (value) => {
    if (value < least) least = value;
    if (value > most) most = value;
  };
  for (let row = start; row < stop; row++) {
    if (y[row] >= limits[0] && y[row] <= limits[1]) include(y[row]);
  }
  for (const piece of pieces) for (const point of piece) include(clamp(point.y, ...limits));
  const reach = CHOSEN_REACH * (limits[1] - limits[0]);
  for (const row of chosen) {
    if (row >= start && row < stop && y[row] >= limits[0] - reach && y[row] <= limits[1] + reach)
      include(y[row]);
  }
  if (least > most) y.subarray(start, stop).filter(Number.isFinite).forEach(include);
  if (least > most) return limits;
  const isFlat = most - least <= 1e-12 * Math.max(Math.abs(least), Math.abs(most));
  const margin = isFlat
    ? 0.05 * Math.max(limits[1] - limits[0], 1e-3 * Math.abs(most))
    : MARGIN * (most - least);
  return [least - margin, most + margin];
}
