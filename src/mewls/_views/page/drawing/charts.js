// The stack of panels, which share one time axis, and their key.

import { byId, element, whenChanged } from "./dom.js";
import { SeasonalChart, SeriesChart } from "./panel.js";
import { listenToPointer } from "./pointer.js";

const HEIGHTS = [440, 280, 220]; // pixels, for one panel, for two, and for more
const NEAR_SCREEN = 200; // pixels; a panel further off is drawn when it is scrolled to, or in a pause
const PAUSE = 700; // milliseconds

function keyItem(text, colour, className = "") {
  const swatch = element("span", { className: `swatch ${className}` });
  swatch.style.background = colour;
  return element("li", {}, swatch, text);
}

function drawKey({ data, stage }, series) {
  const { colours } = data;
  const zooms = new Set(series.map(({ isCrowded }) => isCrowded));
  const items = [
    zooms.has(false) && keyItem("curve", colours.curve),
    zooms.has(false) && stage === null && keyItem("95% confidence band", colours.curve, "shading"),
    zooms.has(true) && keyItem("local mean of the curve", colours.curve),
    zooms.has(true) && keyItem("its local range; zoom in for the curve itself", colours.curve, "shading"),
    stage === null && data.fits.some(({ trends }) => trends.some(Boolean)) && keyItem("trend", colours.trend),
    stage !== null && element("li", {}, "dotted: the final fit"),
    element("li", {}, "numbers: ranks of the first outliers in view"),
  ];
  byId("key").replaceChildren(...items.filter(Boolean));
}

function isNearScreen(chart) {
  const { top, bottom } = chart.element.getBoundingClientRect();
  return bottom > -NEAR_SCREEN && top < innerHeight + NEAR_SCREEN;
}

export function startCharts(review) {
  const { data } = review;
  const height = HEIGHTS[Math.min(data.panels.length, HEIGHTS.length) - 1];
  const series = data.panels.map((panel) => new SeriesChart(review, panel, height));
  const hasSeasons = data.fits.length === 1 && data.fits[0].seasonal;
  const charts = [
    ...series,
    ...(hasSeasons ? data.panels.map((panel) => new SeasonalChart(review, panel)) : []),
  ];
  const axisTitle = element("p", { className: "axis-title hint" }, data.ruler.title);
  byId("panels").append(...charts.map((chart) => chart.element), axisTitle);
  for (const chart of series) listenToPointer(review, chart);

  const stale = new Set();
  function catchUp(isNeeded) {
    for (const chart of [...stale].filter(isNeeded)) {
      chart.draw();
      stale.delete(chart);
    }
    const drawn = series.filter((chart) => !stale.has(chart));
    drawKey(review, drawn.length ? drawn : series);
  }
  let timer = null;
  function drawOneMore() {
    const [next] = stale;
    catchUp((chart) => chart === next);
    if (stale.size) timer = setTimeout(drawOneMore);
  }
  const observer = new IntersectionObserver(() => catchUp(isNearScreen), {
    rootMargin: `${NEAR_SCREEN - 1}px`,
  });
  for (const chart of charts) observer.observe(chart.element);
  addEventListener("beforeprint", () => catchUp(() => true));

  const revealSelection = whenChanged(
    () => [review.selection?.channel, review.selection?.rows[0]],
    () => {
      const mine = series.filter(({ panel }) => panel.channel === review.selection?.channel);
      const target = data.map ? byId("shape-box") : mine[0]?.element;
      if (mine.length && !mine.some(({ isPointedAt }) => isPointedAt))
        target.scrollIntoView({ block: "nearest" });
    },
  );
  return () => {
    revealSelection();
    for (const chart of charts) stale.add(chart);
    catchUp(isNearScreen);
    clearTimeout(timer);
    timer = setTimeout(drawOneMore, PAUSE);
  };
}
