// The mark of each status. They differ in shape as well as in colour.

import { element, freshPen } from "./dom.js";

const SQUARE = [
  [-1, -1],
  [1, -1],
  [1, 1],
  [-1, 1],
];
const DIAMOND = [
  [0, -1.3],
  [1.3, 0],
  [0, 1.3],
  [-1.3, 0],
];
const SYMBOL_SIZE = 14;

function polygon(pen, left, top, radius, corners) {
  for (const [across, down] of corners) pen.lineTo(left + radius * across, top + radius * down);
  pen.closePath();
}

function cross(pen, left, top, radius) {
  for (const slope of [1, -1]) {
    pen.moveTo(left - radius, top - slope * radius);
    pen.lineTo(left + radius, top + slope * radius);
  }
}

/** `overshoot` is 1 for a reading above the scale and -1 for one below, which become triangles. */
export function drawSymbol(pen, word, colour, { left, top, overshoot }, radius) {
  pen.fillStyle = colour;
  pen.strokeStyle = colour;
  pen.lineWidth = 1.8;
  pen.beginPath();
  if (overshoot)
    polygon(pen, left, top, 5, [
      [-1, 0.7 * overshoot],
      [1, 0.7 * overshoot],
      [0, -overshoot],
    ]);
  else if (word === "suspect") polygon(pen, left, top, radius, DIAMOND);
  else if (word === "stuck") polygon(pen, left, top, 0.8 * radius, SQUARE);
  else if (word === "invalid" || word === "rejected") cross(pen, left, top, radius);
  else pen.arc(left, top, radius, 0, 2 * Math.PI);
  if (!overshoot && ["invalid", "rejected", "kept"].includes(word)) pen.stroke();
  else pen.fill();
}

/** The same beside some text. A missing reading has no mark. */
export function symbolElement(word, colours) {
  const canvas = element("canvas", { className: "symbol", ariaHidden: "true" });
  const pen = freshPen(canvas, SYMBOL_SIZE, SYMBOL_SIZE);
  if (colours[word]) drawSymbol(pen, word, colours[word], { left: SYMBOL_SIZE / 2, top: SYMBOL_SIZE / 2 }, 4);
  else canvas.hidden = true;
  return canvas;
}
