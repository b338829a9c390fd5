// Round places on an axis, each as {value, label}.

import { clockSeconds, fromAxis, toAxis } from "./clock.js";
import { sequence } from "./numbers.js";

const DAY = 86400;
const MONTH = 30.44 * DAY;
const MONTH_NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const CLOCK_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 10800, 21600, 43200];
const DAY_STEPS = [1, 2, 4, 7, 14].map((days) => days * DAY);

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => decade * factor >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return sequence(Math.max(Math.floor(high / step) - first + 1, 0), (i) => (first + i) * step);
}

/** At most about `count` of them. */
export function numberTicks([low, high], count) {
  const step = roundStep((high - low) / count);
  const digits = Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / step)) + 1;
  return multiples(step, low, high).map((value) => {
    const rounded = Number(value.toPrecision(Math.min(Math.max(digits, 1), 17)));
    const isLong = Math.abs(rounded) >= 1e7 && digits < 5;
    return { value, label: isLong ? rounded.toExponential() : String(rounded) };
  });
}

const dateAt = (seconds) => new Date(Math.round(1000 * seconds));
const monthNumber = (date) => 12 * date.getUTCFullYear() + date.getUTCMonth();

function monthTicks(low, high, months) {
  const step = [1, 2, 3, 6].find((size) => size >= months) ?? 12 * roundStep(Math.max(months / 12, 1));
  return multiples(step, monthNumber(dateAt(low)), monthNumber(dateAt(high))).map((number) => {
    const [year, month] = [Math.floor(number / 12), number % 12];
    return {
      value: clockSeconds([year, month + 1]),
      label: step < 12 ? `${MONTH_NAMES[month]} ${year}` : `${year}`,
    };
  });
}

/** The first label, and each that starts a new day or year, has that on a second line. */
function dateTicks([low, high], count) {
  const least = (high - low) / count;
  const step =
    least < 1 ? roundStep(Math.max(least, 1e-3)) : [...CLOCK_STEPS, ...DAY_STEPS].find((s) => s >= least);
  if (!step) return monthTicks(low, high, least / MONTH).filter(({ value }) => value >= low);
  let previous = null;
  return multiples(step, low, high).map((value) => {
    const date = dateAt(value);
    const day = `${date.getUTCDate()} ${MONTH_NAMES[date.getUTCMonth()]}`;
    const time = date.toISOString().slice(11, step < 1 ? 23 : step < 60 ? 19 : 16);
    const context = step < DAY ? `${day} ${date.getUTCFullYear()}` : `${date.getUTCFullYear()}`;
    const label = (step < DAY ? time : day) + (context === previous ? "" : `\n${context}`);
    previous = context;
    return { value, label };
  });
}

/** For the horizontal axis, with values in `x`. */
export function timeTicks(ruler, view, count) {
  const range = view.map((x) => toAxis(ruler, x));
  const ticks = (ruler.is_date ? dateTicks : numberTicks)(range, count);
  return ticks.map(({ value, label }) => ({ value: fromAxis(ruler, value), label }));
}
