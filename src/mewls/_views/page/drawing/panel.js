// One component against time, and the strip for its seasonal part.

import { countText, intoWindow, readingText } from "../logic/numbers.js";
import { outline, trendPieces, wrapped } from "../logic/outline.js";
import { coefficientsAt, halfWidth } from "../logic/spline.js";
import { timeTicks } from "../logic/ticks.js";
import { heightRange } from "../logic/viewport.js";
import { element } from "./dom.js";
import { Frame, plotElement } from "./frame.js";
import {
  drawGoodReadings,
  drawOtherReadings,
  drawRanks,
  drawSelectedTimes,
  ringSelectedReadings,
} from "./readings.js";

const SEASONAL_HEIGHT = 120;

class Chart {
  constructor(review, panel, title, height) {
    this.review = review;
    this.panel = panel;
    this.fit = review.data.fits[panel.fit];
    this.remark = element("span", { className: "hint" });
    this.plot = plotElement(height);
    const heading = element("h3", {}, element("span", { className: "name" }, title), this.remark);
    this.element = element("div", { className: "panel" }, heading, this.plot);
  }

  startFrame(up, upText) {
    const { data, view } = this.review;
    this.frame = new Frame(this.plot, view, up);
    this.frame.drawAxes((range, count) => timeTicks(data.ruler, range, count), upText);
    return this.frame;
  }
}

export class SeriesChart extends Chart {
  constructor(review, panel, height) {
    super(review, panel, panel.name, height);
  }

  #curve(stage) {
    const { fit, panel } = this;
    const reach = stage === null ? (x) => halfWidth(fit, panel.component, x) : () => 0;
    const coefficients = coefficientsAt(fit, panel.component, stage);
    const { isCrowded, pieces } = outline(fit, coefficients, this.review.view, {
      reach,
      outages: panel.outages,
    });
    return { isCrowded, pieces: wrapped(pieces, panel.window) };
  }

  /** Angles are drawn in one piece where they can be, but labelled in the record's own range. */
  #upText = ({ value, label }) => {
    const { range } = this.panel;
    const isOutside = range && (value < range[0] || value > range[0] + range[1]);
    return isOutside ? readingText(intoWindow(range, value)) : label;
  };

  draw() {
    const { panel, review } = this;
    const { data, view, stage, selection } = review;
    const statuses = review.statuses[panel.channel];
    const final = this.#curve(null);
    const shown = stage === null ? final : this.#curve(stage);
    const isSelected = selection?.channel === panel.channel;
    const up = heightRange(panel, data.x, view, final.pieces, isSelected ? selection.rows : []);
    const frame = this.startFrame(up, this.#upText);
    if (selection) drawSelectedTimes(frame, data, selection, isSelected);
    const { others, offScale } = drawGoodReadings(frame, data, panel, statuses);
    frame.drawShading(shown.pieces, data.colours.curve, panel.bounds?.map(Number));
    if (stage !== null) frame.drawLines(final.pieces, "#1c2733", 1, [2, 3]);
    frame.drawLines(shown.pieces, data.colours.curve, 1.5);
    const trend = stage === null && this.fit.trends[panel.component];
    if (trend)
      frame.drawLines(
        wrapped(trendPieces(trend, view, panel.outages), panel.window),
        data.colours.trend,
        1.5,
      );
    drawOtherReadings(frame, data, others, statuses);
    if (isSelected) ringSelectedReadings(frame, data, panel, selection);
    drawRanks(frame, data, others, statuses, data.channels[panel.channel].rank);
    this.isCrowded = shown.isCrowded;
    this.remark.textContent = offScale ? `${countText(offScale)} off the scale, as triangles` : "";
  }
}

export class SeasonalChart extends Chart {
  constructor(review, panel) {
    super(review, panel, `Seasonal part of ${panel.name}`, SEASONAL_HEIGHT);
    this.element.classList.add("seasonal");
  }

  draw() {
    const { data, view } = this.review;
    const { pieces } = outline(this.fit, this.fit.seasonal[this.panel.component], view, this.panel);
    const reach = pieces.flat().reduce((most, { lower, upper }) => Math.max(most, -lower, upper), 0) || 1;
    const frame = this.startFrame([-1.1 * reach, 1.1 * reach]);
    frame.drawShading(pieces, data.colours.season);
    frame.drawLines(pieces, data.colours.season, 1.4);
  }
}
