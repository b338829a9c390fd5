// A fit's curve and confidence band at any place.

import { clamp, countUpTo } from "./numbers.js";

const scratch = new Float64Array(6); // the degree is at most 5

export const domainOf = ({ knots, degree }) => [knots[degree], knots[knots.length - degree - 1]];

/** The spline on the fit's knots with these `coefficients` at `x`, by de Boor's recursion. */
export function evaluate({ knots, degree }, coefficients, x) {
  const first = clamp(countUpTo(knots, x) - degree - 1, 0, coefficients.length - degree - 1);
  for (let i = 0; i <= degree; i++) scratch[i] = coefficients[first + i];
  for (let round = 1; round <= degree; round++) {
    for (let i = degree; i >= round; i--) {
      const left = knots[first + i];
      const right = knots[first + i + degree + 1 - round];
      scratch[i] = scratch[i - 1] + ((scratch[i] - scratch[i - 1]) * (x - left)) / (right - left);
    }
  }
  return scratch[degree];
}

/** The final curve at `x`; NaN beyond the fitted range. */
export function fittedAt(fit, component, x) {
  const [low, high] = domainOf(fit);
  return x < low || x > high ? Number.NaN : evaluate(fit, fit.coefficients[component], x);
}

/** Those at a `stage` of the path from least squares, or of the final fit if that is null. */
export function coefficientsAt(fit, component, stage) {
  if (stage === null) return fit.coefficients[component];
  const change = fit.stages[stage].change[component];
  return fit.coefficients[component].map((value, i) => value + change[i]);
}

export function halfWidth(fit, component, x) {
  const places = fit.bandX ?? fit.knots.subarray(fit.degree, -fit.degree);
  const band = fit.band[component];
  const i = clamp(countUpTo(places, x) - 1, 0, places.length - 2);
  return band[i] + ((band[i + 1] - band[i]) * (x - places[i])) / (places[i + 1] - places[i]);
}
