// Small arithmetic, and numbers as text.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const sequence = (count, term) => Array.from({ length: count }, (_, i) => term(i));
export const countText = new Intl.NumberFormat("en").format;
export const counted = (count, noun) => `${countText(count)} ${noun}${count === 1 ? "" : "s"}`;
export const readingText = (value) => String(Number(value.toPrecision(12)));

function bisect(sorted, isBefore) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(sorted[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const countUpTo = (sorted, limit) => bisect(sorted, (value) => value <= limit);
export const countBelow = (sorted, limit) => bisect(sorted, (value) => value < limit);

/** The first row of the sorted `x` within a range, and the row after the last. */
export const rowsWithin = (x, [low, high]) => [countBelow(x, low), countUpTo(x, high)];

/** `value` with the digits that tell it from its neighbours in a range of `extent`. */
export function brief(value, extent = Math.abs(value)) {
  const digits = 3 + Math.ceil(Math.log10(Math.abs(value) / extent || 1));
  return String(Number(value.toPrecision(clamp(digits, 3, 16))));
}

export function scoreText(score) {
  if (score >= 1e6) return "over a million";
  return score < 10 ? score.toFixed(1) : countText(Math.round(score));
}

/** For angles: `value` within `window`, which is a start and a period, or null. */
export function intoWindow(window, value) {
  return window ? value - window[1] * Math.floor((value - window[0]) / window[1]) : value;
}

/** The median of the steps between distinct values of the sorted `x`. */
export function usualStep(x) {
  const steps = x.map((value, i) => value - x[i - 1]).filter((step) => step > 0);
  return steps.sort()[steps.length >> 1] ?? 1;
}
