// Decisions as lines of the decisions file, and their effect on the statuses. A later line overrules.
// A line is {column, first, last, decision, reason, group} and its `range` in x. One made in a page also has
// the `batch` that one undo takes back.

import { rowsWithin, sequence } from "./numbers.js";
import { KEPT, REJECTED } from "./statuses.js";

const spelling = (data, column) => data.review.columnSpellings[column];

/** Sorted rows as [first, last] runs, so that no reading between two of them is swept in. */
function runsOf(data, rows, isStretch) {
  if (data.unfoldedX) return rows.map((row) => [row, row]);
  if (isStretch) return [[rows[0], rows.at(-1)]];
  const placeOf = (row) => data.places?.[row] ?? row;
  const runs = [];
  for (const row of rows) {
    if (runs.length && placeOf(row) === placeOf(runs.at(-1)[1]) + 1) runs.at(-1)[1] = row;
    else runs.push([row, row]);
  }
  return runs;
}

/** The lines that give a `decision` to the selected readings, of one channel or of every column. */
export function linesFor(data, { channel, rows, isStretch }, { decision, reason, isForAll, batch }) {
  const columns = isForAll ? [""] : data.channels[channel].columns.map((column) => spelling(data, column));
  const times = data.unfoldedX ?? data.x;
  return runsOf(data, rows, isStretch).flatMap(([start, end]) => {
    const first = data.stamps[start];
    const last = (data.endStamps ?? data.stamps)[end];
    const range = [(data.stampX ?? times)[start], (data.endStampX ?? times)[end]];
    const line = { first, last: last === first ? "" : last, decision, reason, group: data.review.group };
    return columns.map((column) => ({ ...line, column, range, batch }));
  });
}

export const isOfGroup = (data, line) =>
  Object.entries(line.group).every(([name, label]) => data.review.group[name] === label);

export const isOfChannel = (data, line, channel) =>
  isOfGroup(data, line) &&
  (!line.column || data.channels[channel].columns.some((column) => spelling(data, column) === line.column));

/** The rows that a line covers. */
export function rowsOf(data, { range: [low, high] }) {
  if (data.unfoldedX) {
    return sequence(data.x.length, (row) => row).filter(
      (row) => data.unfoldedX[row] >= low && data.unfoldedX[row] <= high,
    );
  }
  const [start, stop] = rowsWithin(data.x, [low, high]);
  return sequence(stop - start, (i) => start + i);
}

/** Whether a decision can change this row: it has a value, and no --keep or --reject names it. */
export function isOpenToDecision(data, channel, row) {
  const hasValue = data.panels.some((panel) => panel.channel === channel && !Number.isNaN(panel.y[row]));
  return hasValue && !data.channels[channel].isSetByFlag?.[row];
}

export function withDecisions(data, channel, verdict, lines) {
  const statuses = verdict.slice();
  for (const line of lines.filter((candidate) => isOfChannel(data, candidate, channel))) {
    for (const row of rowsOf(data, line)) {
      if (isOpenToDecision(data, channel, row)) statuses[row] = line.decision === "keep" ? KEPT : REJECTED;
    }
  }
  return statuses;
}

/** A stamp without the zeros that only its neighbours needed: seconds of 00, and trailing decimals. */
const shortest = (stamp) =>
  stamp.replace(/(:\d\d\.\d*?)0*(?=$|[Z+-])/, "$1").replace(/(?<=\d\d:\d\d)(:00\.?|\.)(?=$|[Z+-])/, "");

/** The stored lines that the file does not hold yet. Each line of the file accounts for one. */
export function notInFile(stored, fileLines) {
  const identity = ({ column, first, last, decision, group }) =>
    JSON.stringify([column, shortest(first), shortest(last), decision, group]);
  const unmatched = new Map();
  for (const key of fileLines.map(identity)) unmatched.set(key, (unmatched.get(key) ?? 0) + 1);
  return stored.filter((line) => {
    const count = unmatched.get(identity(line)) ?? 0;
    unmatched.set(identity(line), count - 1);
    return count <= 0;
  });
}
