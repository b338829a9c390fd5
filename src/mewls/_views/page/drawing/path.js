// The entropy along the path from least squares, in the folded section.

import { brief } from "../logic/numbers.js";
import { numberTicks } from "../logic/ticks.js";
import { byId, element } from "./dom.js";
import { Frame, plotElement } from "./frame.js";
import { drawSymbol } from "./symbols.js";

/** A range about `values` that stays open when they are all equal. */
function rangeAbout(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin = 0.08 * Math.max(most - least, 1e-2);
  return [least - margin, most + margin];
}

const logarithmicTicks = (range, count) =>
  numberTicks(range, count).map(({ value }) => ({ value, label: brief(10 ** value) }));

export function startPath(review) {
  const { fits, colours } = review.data;
  const stages = fits[0].stages.map(({ reduction, entropy }) => ({
    x: Math.log10(Number(reduction)),
    y: Number(entropy),
  }));
  const points = stages.filter(({ x, y }) => Number.isFinite(x + y));
  if (fits.length > 1 || !points.length) return () => {};
  const plot = plotElement(240);
  const axisTitle = element("p", { className: "axis-title hint" }, "reduction r of the squared error");
  byId("path").append(
    element("h3", {}, "Entropy of the weights, from least squares to this fit"),
    plot,
    axisTitle,
  );

  function draw() {
    if (!byId("technical").open) return;
    const frame = new Frame(plot, rangeAbout(points.map(({ x }) => x)), rangeAbout(points.map(({ y }) => y)));
    frame.drawAxes(logarithmicTicks);
    frame.drawLines([points], colours.good, 1.5);
    for (const point of points) {
      const isShown = point === stages.at(review.stage ?? -1);
      const spot = { left: frame.leftOf(point.x), top: frame.topOf(point.y) };
      drawSymbol(frame.pen, "good", isShown ? colours.curve : colours.good, spot, isShown ? 6 : 3);
    }
  }
  byId("technical").addEventListener("toggle", draw);
  return draw;
}
