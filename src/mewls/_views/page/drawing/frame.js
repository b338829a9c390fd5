// A plot's axes: where values lie on the screen, with the grid and its labels.

import { numberTicks } from "../logic/ticks.js";
import { element, freshPen } from "./dom.js";

export const MARGINS = { left: 58, right: 10, top: 4, bottom: 32 };
const TICK_SPACING = { across: 95, up: 36 }; // pixels
const LETTER_WIDTH = 6.5;

export function plotElement(height) {
  const plot = element(
    "div",
    { className: "plot" },
    element("canvas"),
    element("div", { className: "labels" }),
  );
  plot.style.setProperty("--height", `${height}px`);
  return plot;
}

/** One drawing of a `plot`, which shows the ranges `across` and `up`. */
export class Frame {
  constructor(plot, across, up) {
    this.across = across;
    this.up = up;
    this.width = plot.clientWidth;
    this.height = plot.clientHeight;
    this.left = MARGINS.left;
    this.right = this.width - MARGINS.right;
    this.top = MARGINS.top;
    this.bottom = this.height - MARGINS.bottom;
    this.pen = freshPen(plot.querySelector("canvas"), this.width, this.height);
    this.labels = plot.querySelector(".labels");
    this.labels.replaceChildren();
    plot.dataset.frame = JSON.stringify({ across, up, margins: MARGINS });
  }

  leftOf(x) {
    return this.left + ((this.right - this.left) * (x - this.across[0])) / (this.across[1] - this.across[0]);
  }

  topOf(y) {
    return this.bottom - ((this.bottom - this.top) * (y - this.up[0])) / (this.up[1] - this.up[0]);
  }

  xAt(left) {
    return (
      this.across[0] + ((this.across[1] - this.across[0]) * (left - this.left)) / (this.right - this.left)
    );
  }

  label(className, text, left, top) {
    const made = element("span", { className }, text);
    Object.assign(made.style, { left: `${left}px`, top: `${top}px` });
    this.labels.append(made);
  }

  /** Draw the grid, and confine all later drawing to it. `ticksAcross` takes a range and a count. */
  drawAxes(ticksAcross = numberTicks, upText = (tick) => tick.label) {
    const { pen, left, right, top, bottom } = this;
    pen.fillStyle = "#1c273314";
    for (const { value, label } of ticksAcross(
      this.across,
      Math.max((right - left) / TICK_SPACING.across, 3.5),
    )) {
      pen.fillRect(Math.round(this.leftOf(value)), top, 1, bottom - top);
      const half = (LETTER_WIDTH * Math.max(...label.split("\n").map((line) => line.length))) / 2;
      if (this.leftOf(value) + half <= this.width)
        this.label("x-tick", label, this.leftOf(value), bottom + 3);
    }
    for (const tick of numberTicks(this.up, Math.max((bottom - top) / TICK_SPACING.up, 4))) {
      pen.fillRect(left, Math.round(this.topOf(tick.value)), right - left, 1);
      this.label("y-tick", upText(tick), left - 5, this.topOf(tick.value));
    }
    pen.beginPath();
    pen.rect(left, top, right - left, bottom - top);
    pen.clip();
  }

  /** Lines through `pieces`, each a list of {x, y}. */
  drawLines(pieces, colour, width, dashes = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const piece of pieces.filter(({ length }) => length)) {
      pen.moveTo(this.leftOf(piece[0].x), this.topOf(piece[0].y));
      for (const { x, y } of piece) pen.lineTo(this.leftOf(x), this.topOf(y));
    }
    pen.stroke();
    pen.setLineDash([]);
  }

  /** Shading between the `lower` and `upper` edges of `pieces`, within `bounds`. */
  drawShading(pieces, colour, [least, most] = [-Infinity, Infinity]) {
    const { pen } = this;
    pen.fillStyle = `${colour}38`;
    for (const piece of pieces) {
      pen.beginPath();
      for (const { x, lower } of piece) pen.lineTo(this.leftOf(x), this.topOf(Math.max(lower, least)));
      for (const { x, upper } of piece.toReversed())
        pen.lineTo(this.leftOf(x), this.topOf(Math.min(upper, most)));
      pen.fill();
    }
  }
}
