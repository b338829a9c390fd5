// A curve of any roughness as the few points that a chart can show. tracing.py does the same for pictures.

import { clamp, countUpTo, intoWindow, sequence } from "./numbers.js";
import { domainOf, evaluate } from "./spline.js";

const MOST_SPANS = 600; // with more knot spans in view, the curve turns too often to draw
const MANY_SPANS = 20000; // with more, one place in each is enough to find the curve's range
const COLUMNS = 300;
const EVEN_PLACES = 600;

/** Sorted places that trace the curve: evenly spread ones, and `perSpan` in each knot span. */
export function placesBetween({ knots }, low, high, perSpan) {
  const places = sequence(EVEN_PLACES + 1, (i) => Math.min(low + ((high - low) * i) / EVEN_PLACES, high));
  for (let k = countUpTo(knots, low); knots[k] < high; k++) {
    const width = knots[k + 1] - knots[k];
    if (width === 0) places.push(knots[k] - 1e-7 * (knots[k] - knots[k - 1])); // the near side of a step
    for (let i = 0; width > 0 && i < perSpan; i++) {
      places.push(Math.min(knots[k] + (width * i) / perSpan, high));
    }
  }
  return Float64Array.from(places).sort();
}

/** For a view of this `length`. A column holds whole cycles or a small part of one, or they would beat. */
function columnWidth(seasons, length) {
  const width = length / COLUMNS;
  const narrow = seasons.findLast((period) => period < 3 * width);
  if (narrow) return Math.ceil(width / narrow) * narrow;
  return Math.min(width, ...seasons.map((period) => period / 12));
}

/** The mean, least and greatest of `y` in each stretch of the sorted `x`. The last takes what is left. */
function summarise(x, y, width) {
  const count = Math.max(Math.floor((x.at(-1) - x[0]) / width), 1);
  const columns = [];
  for (let i = 0; i < x.length; i++) {
    const k = Math.min(Math.floor((x[i] - x[0]) / width), count - 1);
    const share = x[Math.min(i + 1, x.length - 1)] - x[Math.max(i - 1, 0)];
    columns[k] ??= { share: 0, x: 0, y: 0, lower: y[i], upper: y[i] };
    const column = columns[k];
    column.share += share;
    column.x += share * x[i];
    column.y += share * y[i];
    column.lower = Math.min(column.lower, y[i]);
    column.upper = Math.max(column.upper, y[i]);
  }
  return columns
    .filter(({ share }) => share > 0)
    .map(({ share, x, y, lower, upper }) => ({ x: x / share, y: y / share, lower, upper }));
}

/** The parts of a range that lie outside the sorted `outages`. */
export function outside(outages, [low, high]) {
  const stretches = [];
  let start = low;
  for (const [from, to] of outages) {
    if (to <= low || from >= high) continue;
    if (from > start) stretches.push([start, from]);
    start = to;
  }
  return start < high ? [...stretches, [start, high]] : stretches;
}

/**
 * A spline in `view`, as pieces that are lists of {x, y, lower, upper}. The edges are `reach` from the curve.
 * If the curve `isCrowded`, the points are instead its local mean and range.
 */
export function outline(fit, coefficients, view, { reach = () => 0, outages = [] } = {}) {
  const [low, high] = view.map((x) => clamp(x, ...domainOf(fit)));
  const spans = countUpTo(fit.knots, high) - countUpTo(fit.knots, low);
  const isCrowded = spans > MOST_SPANS;
  const perSpan = !isCrowded ? 6 : spans > MANY_SPANS ? 1 : 2;
  const everywhere = placesBetween(fit, low, high, perSpan);
  const pieces = outside(outages, [low, high]).map(([from, to]) => {
    const places = [from, ...everywhere.subarray(countUpTo(everywhere, from), countUpTo(everywhere, to)), to];
    const values = places.map((x) => evaluate(fit, coefficients, x));
    if (isCrowded) return summarise(places, values, columnWidth(fit.seasons, high - low));
    return places.map((x, i) => ({
      x,
      y: values[i],
      lower: values[i] - reach(x),
      upper: values[i] + reach(x),
    }));
  });
  return { isCrowded, pieces: pieces.filter((piece) => piece.length) };
}

/** A polyline of the trend, in the same form. */
export function trendPieces({ x, y }, view, outages) {
  return outside(outages, view).map(([from, to]) => {
    const start = Math.max(countUpTo(x, from) - 1, 0);
    const stop = Math.min(countUpTo(x, to) + 1, x.length);
    return sequence(stop - start, (i) => ({ x: clamp(x[start + i], from, to), y: y[start + i] }));
  });
}

/** For angles: `pieces` cut where they leave `window`, and each moved into it by whole turns. */
export function wrapped(pieces, window) {
  if (!window) return pieces;
  const turn = ({ y }) => Math.round((intoWindow(window, y) - y) / window[1]);
  return pieces.flatMap((piece) => {
    const starts = sequence(piece.length, (i) => i).filter(
      (i) => !i || turn(piece[i]) !== turn(piece[i - 1]),
    );
    return starts.map((start, k) => {
      const lift = turn(piece[start]) * window[1];
      return piece
        .slice(Math.max(start - 1, 0), (starts[k + 1] ?? piece.length) + 1)
        .map(({ x, y, lower, upper }) => ({ x, y: y + lift, lower: lower + lift, upper: upper + lift }));
    });
  });
}
