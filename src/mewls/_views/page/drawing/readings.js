// The readings of one panel: their marks, the ranks of the first outliers, and the selection.

import { placeLabels, sharedLabels } from "../logic/labels.js";
import { clamp, rowsWithin } from "../logic/numbers.js";
import { GOOD, isNotable, MISSING, OUTLIER } from "../logic/statuses.js";
import { drawSymbol } from "./symbols.js";

const EDGE = 7; // pixels between the frame and a reading that is off the scale
const MANY = 1500; // readings in view; more are drawn small
const LABEL_SPACING = 45; // pixels of width for each rank that is written
const MOST_RINGED = 60;
const SELECTION_COLOUR = "#e09b1a";

/** Where a reading is drawn. One beyond the range in view waits at the edge. */
export function spotOf(frame, x, y) {
  const overshoot = y > frame.up[1] ? 1 : y < frame.up[0] ? -1 : 0;
  const top = overshoot ? clamp(frame.topOf(y), frame.top + EDGE, frame.bottom - EDGE) : frame.topOf(y);
  return { left: frame.leftOf(x), top, overshoot };
}

/**
 * Draw the good readings, and those whose row lacks another component; return the spots of the others.
 * Marks on one pixel are drawn once.
 */
export function drawGoodReadings(frame, data, panel, statuses) {
  const [start, stop] = rowsWithin(data.x, frame.across);
  const { pen } = frame;
  const isMany = stop - start > MANY;
  const drawnStatus = new Uint16Array((frame.width + 1) * (frame.height + 1));
  const others = [];
  let offScale = 0;
  pen.fillStyle = data.colours.good;
  for (let row = start; row < stop; row++) {
    if (Number.isNaN(panel.y[row])) continue;
    const spot = spotOf(frame, data.x[row], panel.y[row]);
    const pixel = Math.round(spot.top) * frame.width + Math.round(spot.left);
    const isDrawn = drawnStatus[pixel] & (1 << statuses[row]);
    drawnStatus[pixel] |= 1 << statuses[row];
    if (spot.overshoot) offScale++;
    if (statuses[row] !== GOOD && statuses[row] !== MISSING)
      others.push({ ...spot, row, isCovered: Boolean(isDrawn) });
    else if (isDrawn) continue;
    else if (isMany && !spot.overshoot) pen.fillRect(spot.left - 0.8, spot.top - 0.8, 1.6, 1.6);
    else drawSymbol(pen, "good", data.colours.good, spot, stop - start > MANY / 4 ? 2 : 2.8);
  }
  return { others, offScale };
}

export function drawOtherReadings(frame, data, spots, statuses) {
  const radius = spots.length > MANY / 4 ? 2.2 : 4;
  for (const spot of spots.filter(({ isCovered }) => !isCovered)) {
    const word = data.statuses[statuses[spot.row]];
    const size = isNotable(statuses[spot.row]) ? radius : 2.5;
    drawSymbol(frame.pen, word, data.colours[word], spot, size);
  }
}

export function drawRanks(frame, data, spots, statuses, rank) {
  const { pen } = frame;
  const wanted = spots
    .filter(({ row }) => statuses[row] === OUTLIER && rank[row])
    .sort((a, b) => rank[a.row] - rank[b.row])
    .slice(0, Math.ceil(frame.width / LABEL_SPACING))
    .map((spot) => ({ ...spot, text: String(rank[spot.row]) }));
  Object.assign(pen, { strokeStyle: data.colours.outlier, lineWidth: 0.8 });
  const labels = placeLabels(sharedLabels(wanted), spots.length > MANY ? wanted : spots, frame);
  for (const { anchor, left, top, width, height } of labels) {
    pen.beginPath();
    pen.moveTo(anchor.left, anchor.top);
    pen.lineTo(
      clamp(anchor.left, left - width / 2, left + width / 2),
      clamp(anchor.top, top - height / 2, top + height / 2),
    );
    pen.stroke();
    frame.label("rank", anchor.text, left, top);
  }
}

/** A band across the selected times; it is fainter in the panels of other sensors. */
export function drawSelectedTimes(frame, data, { rows }, isOfPanel) {
  const [left, right] = [rows[0], rows.at(-1)].map((row) => frame.leftOf(data.x[row]));
  frame.pen.fillStyle = isOfPanel ? "#ffe98f99" : "#ffe98f44";
  frame.pen.fillRect(left - 6, frame.top, right - left + 12, frame.bottom - frame.top);
}

export function ringSelectedReadings(frame, data, panel, { rows }) {
  if (rows.length > MOST_RINGED) return;
  const { pen } = frame;
  Object.assign(pen, { strokeStyle: SELECTION_COLOUR, lineWidth: 2 });
  for (const row of rows) {
    const { left, top } = spotOf(frame, data.x[row], panel.y[row]);
    pen.beginPath();
    pen.arc(left, top, 8, 0, 2 * Math.PI);
    pen.stroke();
  }
}
