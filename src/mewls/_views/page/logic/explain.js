// Readings and events in plain words.

import { durationText } from "./clock.js";
import { brief, counted, countText, intoWindow, readingText, scoreText } from "./numbers.js";
import { fittedAt, halfWidth } from "./spline.js";
import { INVALID, isDecided, MISSING, OUTLIER, STUCK, SUSPECT, UNUSED } from "./statuses.js";

export const channelName = (data, channel) => data.channels[channel].columns.join(", ");

export function timesText(data, rows) {
  const [first, last] = [rows[0], rows.at(-1)].map((row) => data.stamps[row]);
  return first === last ? first : `${first} to ${last}`;
}

/** A reading, the curve there and their difference; for angles, the short way round. */
function comparison(data, panel, row) {
  const fitted = fittedAt(data.fits[panel.fit], panel.component, data.x[row]);
  const period = panel.window?.[1];
  const isCode = panel.window && intoWindow(panel.window, panel.y[row]) !== panel.y[row];
  const extent = panel.limits[1] - panel.limits[0];
  return {
    panel,
    value: readingText(isCode ? panel.y[row] : intoWindow(panel.range, panel.y[row])),
    fitted: Number.isNaN(fitted) ? null : brief(intoWindow(panel.range, fitted), extent),
    residual: intoWindow(period ? [-period / 2, period] : null, panel.y[row] - fitted),
  };
}

/** For a row of several components, the one that lies furthest from its curve, in widths of its band. */
function furthest(data, channel, row) {
  const share = ({ residual, panel }) =>
    Math.abs(residual / halfWidth(data.fits[panel.fit], panel.component, data.x[row])) || 0;
  return data.panels
    .filter((panel) => panel.channel === channel)
    .map((panel) => comparison(data, panel, row))
    .reduce((a, b) => (share(b) > share(a) ? b : a));
}

function distanceText(data, channel, row) {
  const { panel, value, fitted, residual } = furthest(data, channel, row);
  const subject = data.channels[channel].columns.length > 1 ? `${panel.name} ${value}` : value;
  if (fitted === null) return `${subject} lies beyond the range of the curve`;
  const side = `${brief(Math.abs(residual))} ${residual < 0 ? "below" : "above"} the curve (${fitted})`;
  const score = scoreText(data.channels[channel].score[row]);
  return `${subject} is ${side}, and ${score} standard deviations from what the other readings predict`;
}

function valuesText(data, channel, row) {
  const found = data.panels
    .filter((panel) => panel.channel === channel)
    .map((panel) => comparison(data, panel, row));
  return found.length === 1
    ? found[0].value
    : `(${found.map(({ panel, value }) => `${panel.name} ${value}`).join(", ")})`;
}

function lengthText(data, rows) {
  const readings = counted(rows.length, "reading");
  const seconds = data.x[rows.at(-1)] - data.x[rows[0]];
  return data.hasTimes && seconds > 0 ? `${readings} over ${durationText(seconds)}` : readings;
}

/** Why the readings of an event, or one reading, have their `status`. */
export function explanation(data, { channel, rows, worstRow, status }) {
  const value = valuesText(data, channel, worstRow);
  const length = lengthText(data, rows);
  const distance = distanceText(data, channel, worstRow);
  const evidence = rows.length > 1 ? `${length} leave the curve. At the worst, ${distance}.` : `${distance}.`;
  if (status === OUTLIER) return `${evidence} That is taken for a fault.`;
  if (status === SUSPECT) return `${evidence} It could be a fault or a real event, so it is left in place.`;
  if (status === STUCK) {
    const fate = data.channels[channel].isReplaced[worstRow] ? "taken out, by --stuck" : "left in place";
    const repeats = rows.length > 1 ? `repeats ${value} for ${length}` : `repeats ${value} here`;
    return `The sensor ${repeats}, longer than a live one would. The run is ${fate}.`;
  }
  if (status === INVALID) {
    const subject = rows.length > 1 ? `${length}, such as ${value},` : `The reading ${value}`;
    return `${subject} cannot be true: a fill code, a dropout, or a value outside --valid.`;
  }
  if (isDecided(status)) return `${length}, ${data.statuses[status]} by a decision given to the command.`;
  if (status === MISSING) return "A value is missing here.";
  return status === UNUSED ? `${value} has a prior weight of 0, so it was not judged.` : `${distance}.`;
}

/** The lines of the tip for a reading that is pointed at. */
export function readingLines(data, panel, row, status) {
  const { value, fitted } = comparison(data, panel, row);
  const { rank, score } = data.channels[panel.channel];
  const facts = [data.statuses[status]];
  if (status === OUTLIER && rank[row]) facts.push(`rank ${countText(rank[row])}`);
  if (score[row]) facts.push(`score ${scoreText(score[row])}`);
  return [data.stamps[row], `${panel.name}: ${value}${fitted ? ` (curve ${fitted})` : ""}`, facts.join(", ")];
}
