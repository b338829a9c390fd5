// What the report's charts are made of: Plotly traces for points, outliers, the curve and its band.

const MOST_MARKERS = 3000; // more points than this are painted as an image
const MOST_SPANS = 600; // with more in view, the curve turns too often to draw
const MOST_CIRCLED = 60; // with more outliers in view, only the first few are circled

const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const colourScale = colours.weights.map((colour, i, all) => [i / (all.length - 1), colour]);
const curveStyle = (width = 1.7, color = colours.curve) => ({
  mode: "lines",
  hoverinfo: "skip",
  line: { color, width },
});
const spread = (rows, most) =>
  sequence(Math.min(most, rows.length), (i) => rows[Math.floor(i * Math.max(1, rows.length / most))]);

function describe(row, components) {
  const place = toAxis(data.x[row]);
  const lines = [
    ruler.is_date
      ? place.replace(/(:00)?\.000$/, "")
      : `${plain(ruler.title)}: ${brief(place, ((domain[1] - domain[0]) * ruler.scale) / 100)}`,
  ];
  for (const j of components) {
    const { name, y, limits, range } = data.points[j],
      extent = limits[1] - limits[0];
    const fitted = into(range, evaluate(data.coefficients[j], clamp(data.x[row], ...domain)));
    const value = brief(into(range, y[row]), extent / 10);
    lines.push(`${plain(name)}: <b>${value}</b> (fitted ${brief(fitted, extent)})`);
  }
  const { shade, rank } = joint(components);
  const weight =
    shade(row) > colours.faintest ? (10 ** shade(row)).toPrecision(2) : `≤ ${10 ** colours.faintest}`;
  lines.push(`relative weight ${weight}`);
  const score = Math.max(...components.map((j) => data.points[j].score[row]));
  if (rank(row)) lines.push(`<b>outlier, rank ${rank(row)}</b>, score ${Number(score.toPrecision(3))}`);
  return lines.join("<br>");
}

/** A row's lowest weight and earliest rank among `components`. */
function joint(components) {
  const parts = components.map((j) => data.points[j]);
  return {
    shade: (row) => parts.reduce((least, part) => Math.min(least, part.shade[row]), 0),
    rank: (row) =>
      parts.reduce((first, { rank }) => (rank[row] && !(first && first < rank[row]) ? rank[row] : first), 0),
  };
}

/** For each of `spots`, in pixels and in order of merit, whether its label is clear of the earlier labels. */
function clearOfOthers(spots) {
  const taken = [];
  return spots.map(([left, top]) => {
    const isClear = taken.every((other) => Math.abs(other[0] - left) > 34 || Math.abs(other[1] - top) > 12);
    if (isClear) taken.push([left, top]);
    return isClear;
  });
}

/** Traces for `rows`: points, and circles with ranks on the first outliers. `place` gives coordinates. */
function pointTraces(rows, components, place, { size, pixel, painted = false, symbol = () => "circle" }) {
  const { shade, rank } = joint(components);
  const ranked = rows.filter(rank).sort((a, b) => rank(a) - rank(b));
  const marked =
    rows.length <= MOST_MARKERS
      ? rows
      : [...new Set([...spread(rows, MOST_MARKERS - 500), ...ranked.slice(0, 500)])];
  // Those off the scale are counted apart, so that a run of wild codes does not take all the circles.
  const first = (some) => (some.length <= MOST_CIRCLED ? some : some.slice(0, MOST_CIRCLED / 3));
  const circled = [true, false]
      .flatMap((isSeen) => first(ranked.filter((row) => (symbol(row) === "circle") === isSeen)))
      .sort((a, b) => rank(a) - rank(b)),
    isNumbered = clearOfOthers(circled.map(pixel));
  const marker = { size, opacity: painted ? 0 : 1, color: marked.map(shade), colorscale: colourScale };
  return [
    {
      name: "points",
      mode: "markers",
      ...place(marked),
      marker: { ...marker, cmin: colours.faintest, cmax: 0, line: { width: 0 }, symbol: marked.map(symbol) },
      hovertext: marked.map((row) => describe(row, components)),
      hoverinfo: "text",
    },
    {
      name: "outliers",
      mode: "markers+text",
      ...place(circled),
      marker: { size: size + 6, symbol: circled.map((row) => `${symbol(row)}-open`), color: colours.outlier },
      text: circled.map((row, i) => (isNumbered[i] ? String(rank(row)) : "")),
      textposition: circled.map((row) => (symbol(row) === "triangle-up" ? "bottom right" : "top right")),
      cliponaxis: false,
      textfont: { color: colours.outlier, size: 11 },
      hovertext: circled.map((row) => describe(row, components)),
      hoverinfo: "text",
    },
  ];
}

/** Many points as a picture that fills a panel whose corners are `across` and `up`. */
function paint(rows, { y, shade }, across, up, width, height) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 2 * width, height: 2 * height });
  const pen = canvas.getContext("2d"),
    side = rows.length > 20000 ? 3 : 5,
    levels = colours.weights.length - 1;
  const level = (row) => Math.round(levels * (1 - shade[row] / colours.faintest));
  const [start, end] = across.map(position);
  pen.globalAlpha = rows.length > 20000 ? 0.45 : 0.75;
  for (let pass = levels; pass >= 0; pass--) {
    pen.fillStyle = colours.weights[pass];
    for (const row of rows) {
      if (level(row) !== pass) continue;
      const left = (canvas.width * (position(data.x[row]) - start)) / (end - start);
      const top = (canvas.height * (up[1] - y[row])) / (up[1] - up[0]);
      pen.fillRect(left - side / 2, top - side / 2, side, side);
    }
  }
  return canvas.toDataURL();
}

/** The spline `coef` in the view `across`, with the `reach` of its band; if crowded, its local mean and range. */
function outline(coef, across, reach) {
  const [low, high] = across.map((x) => clamp(x, ...domain)),
    spans = countUpTo(knots, high) - countUpTo(knots, low),
    isCrowded = spans > MOST_SPANS;
  const places = grid(low, high, !isCrowded ? 6 : spans > 20000 ? 1 : 2),
    mean = places.map((x) => evaluate(coef, x));
  if (isCrowded) return { isCrowded, ...summarise(places, mean, columnWidth(high - low)) };
  const edge = (sign) => places.map((x, i) => mean[i] + sign * reach(x));
  return { isCrowded, x: places, mean, lower: edge(-1), upper: edge(1) };
}

/** The line through `places` and `values`, broken where it leaves `window`. */
function line(places, values, window) {
  const runs = turns(values, window);
  return {
    x: joined(runs, (start, stop) => places.slice(start, stop).map(toAxis)),
    y: joined(runs, (start, stop, lift) => values.slice(start, stop).map((value) => value + lift)),
  };
}

/** The shading and the line of an `outline`, within a component's `window` and `bounds`. */
function outlineTraces({ x: places, mean, lower, upper }, colour, { window, bounds } = {}) {
  const runs = turns(mean, window),
    [low, high] = bounds?.map(Number) ?? [-Infinity, Infinity];
  const around = (below, above, ...run) => [...below.slice(...run), ...above.slice(...run).reverse()];
  const band = {
    name: "band",
    x: joined(runs, (start, stop) => around(places, places, start, stop).map(toAxis)),
    y: joined(runs, (start, stop, lift) =>
      around(lower, upper, start, stop).map((value) => clamp(value, low, high) + lift),
    ),
    ...curveStyle(0),
    fill: "toself",
    fillcolor: `${colour}38`,
  };
  return [band, { name: "curve", ...line(places, mean, window), ...curveStyle(1.4, colour) }];
}

function trendTrace({ x, y }, across, window) {
  const within = [Math.max(countUpTo(x, across[0]) - 1, 0), countUpTo(x, across[1]) + 1];
  let [places, mean] = [x, y].map((values) => Array.from(values.subarray(...within)));
  if (places.length > 2000) ({ x: places, mean } = summarise(places, mean, (places.at(-1) - places[0]) / 1000));
  return { name: "trend", ...line(places, mean, window), ...curveStyle(2.2, colours.trend) };
}

/** The curve at a `stage` of the path. The final fit has its band; earlier stages have the final fit, dotted. */
function curveTraces(component, across, stage) {
  const isFinal = stage === data.stages.length - 1,
    trend = data.trends[component],
    part = data.points[component];
  const trace = (coef) => outline(coef, across, (x) => halfWidth(component, x));
  const final = trace(data.coefficients[component]),
    { isCrowded } = final;
  const shown = isFinal ? final : trace(coefficientsAt(stage, component));
  const [band, curve] = outlineTraces(shown, colours.curve, part);
  const dotted = { color: "#1c2733", width: 1, dash: "dot" };
  const course = line(final.x, final.mean, part.window);
  const goal = { name: "final", ...course, ...curveStyle(), line: dotted, visible: !isFinal };
  const traces = [{ ...band, visible: isFinal || isCrowded }, goal, curve];
  return { isCrowded, traces: trend && isFinal ? [...traces, trendTrace(trend, across, part.window)] : traces };
}
