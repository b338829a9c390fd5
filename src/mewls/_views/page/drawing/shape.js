// Two or three components against each other, by Plotly. A track in degrees is a map, which follows the list.

import { clamp, intoWindow, rowsWithin, sequence } from "../logic/numbers.js";
import { outside, placesBetween } from "../logic/outline.js";
import { coefficientsAt, domainOf, evaluate } from "../logic/spline.js";
import { isNotable } from "../logic/statuses.js";
import { byId, whenChanged } from "./dom.js";

const MOST_MARKERS = 3000;
const HEIGHT = 440;
const ALIKE = 4; // components whose extents differ by less are likely alike in unit
const ELEVATION = /^(ele|alt|height|depth|z\b)/i;
const SYMBOLS = { suspect: "diamond", stuck: "square", invalid: "x", rejected: "x", kept: "circle-open" };
const CAMERA = { eye: { x: 1.5, y: 1.3, z: 0.6 }, center: { x: 0, y: 0, z: -0.12 } };

/** Plotly reads a little HTML in text. */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const spread = (rows) =>
  rows.length <= MOST_MARKERS
    ? rows
    : sequence(MOST_MARKERS, (i) => rows[Math.floor((i * rows.length) / MOST_MARKERS)]);

/** A trace's x, y and perhaps z. */
const coordinates = (panels, valuesOf) =>
  Object.fromEntries(panels.map((panel, k) => ["xyz"[k], valuesOf(panel)]));

function curveTrace({ data, view, stage }, panels) {
  const [fit] = data.fits;
  const [low, high] = view.map((x) => clamp(x, ...domainOf(fit)));
  const all = placesBetween(fit, low, high, fit.knots.length > 2000 ? 1 : 6);
  const pieces = outside(panels[0].outages, [low, high]).map(([from, to]) => [
    from,
    ...all.subarray(...rowsWithin(all, [from, to])),
    to,
  ]);
  const valuesOf = ({ component, window }) => {
    const coefficients = coefficientsAt(fit, component, stage);
    // A null breaks the line: after each piece, and where an angle passes from one edge to the other.
    const unlessWrapping = (value, i, values) =>
      window && Math.abs(value - values[i - 1]) > window[1] / 2 ? null : value;
    return pieces.flatMap((places) => [
      ...places.map((x) => intoWindow(window, evaluate(fit, coefficients, x))).map(unlessWrapping),
      null,
    ]);
  };
  const line = {
    color: data.colours.curve,
    width: (all.length > 5000 ? 0.4 : 1.5) * (panels.length > 2 ? 2.5 : 1),
  };
  return { name: "curve", mode: "lines", hoverinfo: "skip", line, ...coordinates(panels, valuesOf) };
}

function pointTraces(review, panels, rows) {
  const { data, selection } = review;
  const scale = panels.length > 2 ? 0.5 : 1;
  const statusOf = (row) => review.statuses.map((statuses) => statuses[row]).find(isNotable);
  const trace = (name, some, marker) => ({
    name,
    mode: "markers",
    marker: { ...marker, size: scale * marker.size },
    customdata: some,
    hovertext: some.map((row) =>
      [data.stamps[row], ...data.panels.map(({ name, y }) => `${plain(name)}: ${y[row]}`)].join("<br>"),
    ),
    hoverinfo: "text",
    ...coordinates(panels, ({ y }) => some.map((row) => y[row])),
  });
  const ordinary = spread(rows.filter((row) => statusOf(row) === undefined));
  const elevation = data.map && data.panels.find(({ name }) => ELEVATION.test(name));
  const colouring = elevation
    ? {
        color: ordinary.map((row) => elevation.y[row]),
        colorscale: "Viridis",
        colorbar: { title: { text: plain(elevation.name), side: "right" }, thickness: 12 },
      }
    : { color: data.colours.good };
  const flagged = data.statuses.flatMap((word, status) => {
    const some = isNotable(status) ? spread(rows.filter((row) => statusOf(row) === status)) : [];
    return some.length
      ? [trace(word, some, { size: 9, color: data.colours[word], symbol: SYMBOLS[word] ?? "circle" })]
      : [];
  });
  const ring = { size: 18, color: "#e09b1a", symbol: "circle-open", line: { width: 3 } };
  return [
    trace("points", ordinary, { size: 6, ...colouring }),
    ...flagged,
    trace("chosen", spread(selection?.rows ?? []), ring),
  ];
}

function layoutFor({ data, view }, panels) {
  const axis = ({ name }) => ({
    title: { text: plain(name), standoff: 8 },
    gridcolor: "#1c273314",
    zeroline: false,
    automargin: true,
  });
  const axes = Object.fromEntries(panels.map((panel, k) => [`${"xyz"[k]}axis`, axis(panel)]));
  const extents = panels.map(({ limits }) => limits[1] - limits[0]);
  const isGeometric = !data.ruler.is_date && Math.max(...extents) < ALIKE * Math.min(...extents);
  if (panels.length === 2 && (data.map || isGeometric))
    Object.assign(axes.yaxis, { scaleanchor: "x", scaleratio: data.map?.aspect ?? 1 });
  return {
    height: Math.min(HEIGHT, innerWidth),
    margin: { l: 58, r: 10, t: 30, b: 44 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
    showlegend: false,
    hovermode: "closest",
    uirevision: String(view), // the user's own zoom lasts until the stretch of time changes
    ...(matchMedia("(pointer: coarse)").matches && { dragmode: false }),
    ...(panels.length > 2 ? { scene: { ...axes, camera: CAMERA } } : axes),
  };
}

export function startShape(review) {
  const { data } = review;
  if (!data.hasShape) return () => {};
  const [box, chart] = [byId("shape-box"), byId("shape")];
  const is3d =
    !data.map && data.panels.length === 3 && document.createElement("canvas").getContext("webgl") !== null;
  const panels = data.map
    ? [data.panels[data.map.east], data.panels[data.map.north]]
    : data.panels.slice(0, is3d ? 3 : 2);
  const subject = data.map
    ? "Map"
    : `${panels
        .slice(1)
        .map(({ name }) => name)
        .join(" and ")} against ${panels[0].name}`;
  const title = `${subject}, for the stretch in view`;
  byId("shape-title").textContent = title;
  Object.assign(box, { hidden: false, open: Boolean(data.map) || !data.ruler.is_date });
  if (data.map) byId("panels").before(box);
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    scrollZoom: false,
    typesetMath: false,
    modeBarButtons: [
      is3d ? ["resetCameraDefault3d", "toImage"] : ["zoom2d", "pan2d", "autoScale2d", "toImage"],
    ],
  };

  function draw() {
    if (!box.open) return;
    const [start, stop] = rowsWithin(data.x, review.view);
    const isOnScale = (row) => panels.every(({ y, limits }) => y[row] >= limits[0] && y[row] <= limits[1]);
    const hasValues = (row) => panels.every(({ y }) => !Number.isNaN(y[row]));
    const present = sequence(stop - start, (i) => start + i).filter(hasValues);
    const rows = present.filter(isOnScale);
    const remarks = [
      rows.length > MOST_MARKERS && "a sample of the rows",
      present.length > rows.length && `${present.length - rows.length} far off, and drawn only when chosen`,
    ];
    byId("shape-title").textContent = [title, ...remarks.filter(Boolean)].join("; ");
    const [points, ...marks] = pointTraces(review, panels, rows);
    const traces = [points, curveTrace(review, panels), ...marks].map((trace) => ({
      ...trace,
      type: is3d ? "scatter3d" : "scatter",
    }));
    const isFirst = !chart.data;
    Plotly.react(chart, traces, layoutFor(review, panels), config);
    if (isFirst)
      chart.on(
        "plotly_click",
        ({ points: [{ customdata }] }) =>
          customdata !== review.selection?.worstRow && review.selectReading(0, customdata),
      );
  }
  box.addEventListener("toggle", draw);
  return whenChanged(() => [review.view, review.stage, review.selection, review.statuses], draw);
}
