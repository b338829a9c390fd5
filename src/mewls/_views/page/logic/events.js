// The queue: neighbouring flags of one kind make one event.

import { GOOD, isDecided, isNotable, OUTLIER, SUSPECT } from "./statuses.js";

const MOST_BETWEEN = 2; // unflagged rows between two flags of one event
const LONGEST_PAUSE = 6; // usual steps, likewise
const LEAST_SCORE = 3; // so that a long stuck run counts, however near the curve it lies

const kindOf = (status) => (status === SUSPECT ? OUTLIER : status);

/**
 * The events of one channel, in order of time. The `severity` of each is its distance from the curve
 * in standard deviations, as the root of the sum of its readings' squared scores.
 */
export function findEvents(data, channel, statuses, usualStep) {
  const { score, rank } = data.channels[channel];
  const placeOf = (row) => data.places?.[row] ?? row;
  const areNeighbours = (before, row) =>
    !data.unfoldedX &&
    Math.abs(placeOf(row) - placeOf(before)) <= MOST_BETWEEN + 1 &&
    data.x[row] - data.x[before] <= LONGEST_PAUSE * usualStep;
  const events = [];
  const latestOfKind = new Map();
  statuses.forEach((status, row) => {
    if (!isNotable(status)) return;
    let event = latestOfKind.get(kindOf(status));
    if (!event || !areNeighbours(event.rows.at(-1), row)) {
      event = { channel, status: GOOD, rows: [], worstRow: row, severity: 0, rank: Infinity };
      events.push(event);
      latestOfKind.set(kindOf(status), event);
    }
    event.rows.push(row);
    event.status = Math.max(event.status, status); // one outlier among suspects makes an outlier
    event.severity = Math.hypot(event.severity, Math.max(score[row], LEAST_SCORE));
    if (score[row] > score[event.worstRow]) event.worstRow = row;
    if (rank[row]) event.rank = Math.min(event.rank, rank[row]);
  });
  return events;
}

export const isEvent = (selection) => selection?.severity !== undefined;

const byTime = (a, b) => a.rows[0] - b.rows[0] || a.channel - b.channel;
const bySeverity = (a, b) => b.severity - a.severity || byTime(a, b);
const ORDERS = {
  worst: (a, b) => isDecided(a.status) - isDecided(b.status) || bySeverity(a, b),
  time: byTime,
  length: (a, b) => b.rows.length - a.rows.length || bySeverity(a, b),
  rank: (a, b) => a.rank - b.rank || bySeverity(a, b),
};

export const sortEvents = (events, order) => events.toSorted(ORDERS[order]);

/** The status that decisions gave to all of an event's readings, "mixed" if they differ, or null if open. */
export function outcomeOf({ rows }, statuses) {
  if (!rows.every((row) => isDecided(statuses[row]))) return null;
  return rows.every((row) => statuses[row] === statuses[rows[0]]) ? statuses[rows[0]] : "mixed";
}
