// The report's charts. Each is drawn again from the data on every zoom, so Plotly holds few marks at a time.

const byId = (id) => document.getElementById(id);
const lastStage = data.stages.length - 1;
const slider = Object.assign(byId("stage"), { max: lastStage, value: lastStage, disabled: !lastStage });
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  showTips: false,
  typesetMath: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
};
const layout = (height, more) => ({
  height,
  margin: { l: 64, r: 12, t: 30, b: 48 },
  font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
  hoverlabel: { bgcolor: "white", bordercolor: "#7f93a6", font: { color: "#1c2733" }, align: "left" },
  hovermode: "closest",
  showlegend: false,
  ...more,
});
const axis = (title, more) => ({
  title: { text: plain(title), standoff: 8 },
  gridcolor: "#1c273314",
  zeroline: false,
  automargin: true,
  ...more,
});

const remark = (text, top) => ({
  text,
  font: { size: 11, color: "#566370" },
  showarrow: false,
  xref: "paper",
  yref: "paper",
  x: 0,
  y: top,
  xanchor: "left",
  yanchor: "bottom",
});

const suffix = (j) => (j ? j + 1 : "");
const timeAxis = (title, across, count) =>
  axis(title, {
    type: ruler.is_date ? "date" : "linear",
    range: across.map(toAxis),
    anchor: `y${suffix(count - 1)}`,
  });
/** The part of a chart's height that panel `j` takes. */
const shareOf = (j, count) => [1 - (j + 1) / count + (j < count - 1 ? 0.14 / count : 0), 1 - j / count];

/** The cycles' part of each component, over the same stretch as the main chart. */
function drawSeasonal(across) {
  const count = data.points.length;
  const page = layout(40 + 110 * count, {
    xaxis: { ...timeAxis("", across, count), fixedrange: true },
    margin: { l: 64, r: 12, t: 6, b: 34 },
  });
  const traces = data.seasonal.flatMap((coef, j) => {
    page[`yaxis${suffix(j)}`] = axis(data.points[j].name, { domain: shareOf(j, count), fixedrange: true });
    const shape = outline(coef, across, () => 0);
    return outlineTraces(shape, colours.season).map((trace) => ({ ...trace, yaxis: `y${suffix(j)}` }));
  });
  return Plotly.react(byId("seasonal"), traces, page, { ...config, displayModeBar: false });
}

/** Each component against t, in panels that share the horizontal axis. `follow` is told of each new view. */
function seriesChart(element, panelHeight, follow) {
  const count = data.points.length,
    ends = [Math.min(domain[0], data.x[0]), Math.max(domain[1], data.x.at(-1))];
  const whole = [ends[0] - 0.015 * (ends[1] - ends[0]), ends[1] + 0.015 * (ends[1] - ends[0])];
  let across = whole,
    ups = data.points.map(({ limits }) => limits),
    layers = null;

  function pointLayer(part, j) {
    const start = countUpTo(data.x, across[0]),
      up = ups[j],
      inset = 0.025 * (up[1] - up[0]);
    // Values beyond the default view wait at its edge; those that a zoom left out are just not in view.
    const isBeyond = (row) =>
      part.y[row] < Math.min(up[0], part.limits[0]) || part.y[row] > Math.max(up[1], part.limits[1]);
    const rows = sequence(countUpTo(data.x, across[1]) - start, (i) => start + i).filter(
      (row) => isBeyond(row) || (part.y[row] >= up[0] && part.y[row] <= up[1]),
    );
    const place = (some) => ({
      x: some.map((row) => toAxis(data.x[row])),
      y: some.map((row) => (isBeyond(row) ? clamp(part.y[row], up[0] + inset, up[1] - inset) : part.y[row])),
    });
    const symbol = (row) =>
      !isBeyond(row) ? "circle" : part.y[row] < up[0] ? "triangle-down" : "triangle-up";
    const painted = rows.length > MOST_MARKERS,
      size = rows.length > 800 ? 4 : 6;
    const image = painted && {
      source: paint(rows, part, across, up, element.clientWidth - 76, panelHeight),
      xref: "x",
      yref: `y${suffix(j)}`,
      x: toAxis(across[0]),
      y: up[1],
      sizing: "stretch",
      layer: "below",
      sizex: (position(across[1]) - position(across[0])) * (ruler.is_date ? 1000 : 1),
      sizey: up[1] - up[0],
    };
    const pixel = (row) => [
      (element.clientWidth * data.x[row]) / (across[1] - across[0]),
      (panelHeight * clamp(part.y[row], ...up)) / (up[1] - up[0]),
    ];
    const beyond = rows.filter(isBeyond).length;
    return { traces: pointTraces(rows, [j], place, { size, pixel, painted, symbol }), image, beyond };
  }

  function draw() {
    if (!layers) follow?.(across);
    layers ??= data.points.map(pointLayer);
    const page = layout(78 + panelHeight * count, {
      xaxis: timeAxis(ruler.title, across, count),
      images: layers.map(({ image }) => image).filter(Boolean),
      annotations: [],
    });
    const traces = data.points.flatMap((part, j) => {
      const {
          traces: [points, outliers],
          beyond,
        } = layers[j],
        curve = curveTraces(j, across, slider.valueAsNumber);
      const share = shareOf(j, count);
      page[`yaxis${suffix(j)}`] = axis(part.name, { type: "linear", range: [...ups[j]], domain: share });
      const remarks = [
        curve.isCrowded && !j && "At this zoom the line and shading are the fit's local mean and range.",
        beyond && `Triangles: ${beyond.toLocaleString("en")} off the scale.`,
      ];
      page.annotations.push(remark(remarks.filter(Boolean).join(" ") || " ", share[1]));
      return [points, ...curve.traces, outliers].map((trace) => ({ ...trace, yaxis: `y${suffix(j)}` }));
    });
    return Plotly.react(element, traces, page, { ...config, doubleClick: false, modeBarButtons: [buttons] });
  }

  function show(newAcross, newUps = data.points.map(({ limits }) => limits)) {
    [across, ups, layers] = [newAcross, newUps, null];
    return draw();
  }

  /** Show a few dozen turns of the curve, and at most a third of the data, about `x`. */
  function focus(x) {
    const k = countUpTo(knots, x),
      at = (i) => knots[clamp(i, 0, knots.length - 1)];
    const half = Math.min(at(k + 40) - at(k - 40), (whole[1] - whole[0]) / 3) / 2;
    const centre = clamp(x, whole[0] + half, whole[1] - half);
    const [low, high] = [centre - half, centre + half],
      places = grid(clamp(low, ...domain), clamp(high, ...domain), 2);
    const localUps = data.points.map(({ y, limits, window }, j) => {
      const isOnScale = (value) => value >= limits[0] && value <= limits[1];
      const values = [...y.slice(countUpTo(data.x, low), countUpTo(data.x, high)).filter(isOnScale)]
        .concat(places.map((place) => into(window, evaluate(data.coefficients[j], place))))
        .map((value) => clamp(value, ...limits));
      const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
      return most > least ? [least - 0.1 * (most - least), most + 0.1 * (most - least)] : limits;
    });
    return show([low, high], localUps);
  }

  const home = { name: "home", title: "Show everything", icon: Plotly.Icons.home, click: () => show(whole) };
  const buttons = ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", home, "toImage"];

  async function start(x) {
    await (x === undefined ? draw() : focus(x));
    element.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.includes("range"))) return;
      const { xaxis, ...others } = element.layout;
      show(
        xaxis.range.map(fromAxis),
        ups.map((_, j) => others[`yaxis${suffix(j)}`].range),
      );
    });
    element.on("plotly_doubleclick", () => show(whole));
  }
  return { element, start, draw, focus };
}

/** Two or three components against each other. Three need WebGL; without it the first two are drawn.
 * A track in degrees is drawn as a map. */
function shapeChart(element) {
  const { map } = data;
  const is3d = !map && data.points.length === 3 && document.createElement("canvas").getContext("webgl") !== null;
  const components = map ? [map.east, map.north] : is3d ? [0, 1, 2] : [0, 1],
    type = is3d ? "scatter3d" : "scatter";
  const coordinates = (values) => Object.fromEntries(components.map((j, k) => ["xyz"[k], values(j)]));
  const rows = sequence(data.x.length, (row) => row).filter((row) =>
    components.every((j) => data.points[j].y[row] === clamp(data.points[j].y[row], ...data.points[j].limits)),
  );
  const place = (some) => coordinates((j) => some.map((row) => data.points[j].y[row]));
  const sizes = components.map((j) => data.points[j].limits[1] - data.points[j].limits[0]);
  const pixel = (row) => [0, 1].map((k) => (450 * data.points[components[k]].y[row]) / sizes[k]);
  const [points, outliers] = pointTraces(rows, components, place, { size: is3d ? 2.5 : 5, pixel });
  if (is3d) outliers.marker.size = 5;
  const places = grid(...domain, knots.length > 20000 ? 1 : knots.length > MOST_SPANS ? 2 : 8);
  const isGeometric = Math.max(...sizes) < 4 * Math.min(...sizes);
  const axes = Object.fromEntries(
    components.map((j, k) => [
      `${"xyz"[k]}axis`,
      axis(data.points[j].name, { range: [...data.points[j].limits] }),
    ]),
  );
  if ((map || isGeometric) && !is3d) axes.yaxis.scaleanchor = "x";
  if (map) axes.yaxis.scaleratio = map.aspect;
  const camera = { eye: { x: 1.5, y: 1.3, z: 0.6 }, center: { x: 0, y: 0, z: -0.12 } };
  const page = layout(520, {
    uirevision: "keep the view",
    ...(is3d ? { scene: { ...axes, camera }, margin: { t: 0, b: 0 } } : axes),
  });
  if (points.x.length < data.x.length) {
    const text = `${points.x.length.toLocaleString("en")} of the rows are drawn here.`;
    page.annotations = [remark(text, is3d ? 0.95 : 1)];
  }
  element.hidden = false;

  function draw() {
    const curve = coordinates((j) => {
      const coef = coefficientsAt(slider.valueAsNumber, j);
      const { window } = data.points[j];
      // A point is left out where the curve passes from one edge of the window to the other.
      return places
        .map((x) => into(window, evaluate(coef, x)))
        .map((value, i, all) => (window && Math.abs(value - all[i - 1]) > window[1] / 2 ? null : value));
    });
    const width = (knots.length > MOST_SPANS ? 0.4 : 1.7) * (is3d ? 2.5 : 1);
    const traces = [points, { name: "curve", ...curve, ...curveStyle(width) }, outliers];
    const buttons = is3d ? { modeBarButtons: [["resetCameraDefault3d", "toImage"]], scrollZoom: false } : {};
    return Plotly.react(
      element,
      traces.map((trace) => ({ ...trace, type })),
      page,
      { ...config, ...buttons },
    );
  }
  return { start: draw, draw };
}

/** A range about `values` that stays open when they are all equal, or differ only by rounding. */
function rangeAbout(values) {
  const finite = values.filter(Number.isFinite);
  const [least, most] = [Math.min(...finite), Math.max(...finite)];
  const margin = 0.08 * Math.max(most - least, 1e-3);
  return [least - margin, most + margin];
}

function drawPath() {
  const x = data.stages.map(({ reduction }) => Number(reduction));
  const y = data.stages.map(({ entropy }) => Number(entropy));
  const stage = slider.valueAsNumber;
  const reduction = x[stage].toPrecision(4).replace("Infinity", "∞");
  byId("stage-label").value =
    `stage ${stage + 1} of ${lastStage + 1}: r = ${reduction}, entropy ${y[stage].toFixed(3)}`;
  const hovertemplate = "r = %{x:.4g}<br>entropy %{y:.6g}<extra></extra>";
  const traces = [
    { x, y, mode: "lines+markers", line: { color: colours.weights.at(-1) }, hovertemplate },
    {
      x: [x[stage]],
      y: [y[stage]],
      mode: "markers",
      marker: { color: colours.curve, size: 12 },
      hovertemplate,
    },
  ];
  const decades = rangeAbout(x.map(Math.log10));
  const logarithmic = {
    type: "log",
    range: decades,
    dtick: Math.ceil(decades[1] / 6),
    exponentformat: "power",
  };
  const xaxis = axis("reduction r", decades[1] > 1.5 ? logarithmic : { range: rangeAbout(x) });
  const yaxis = axis("entropy", { range: rangeAbout(y) });
  return Plotly.react(byId("path"), traces, layout(270, { xaxis, yaxis }), config);
}

const tableRows = [...document.querySelectorAll("#outliers tbody tr")];
const panelHeight = Math.max(150, 380 / data.points.length);
const hasCloseUp = knots.length > MOST_SPANS;
byId("close-up-box").hidden = !hasCloseUp;
byId("seasonal-box").hidden = !data.seasonal;
byId("trend-key").hidden = !data.trends.some(Boolean);
const overview = seriesChart(
  byId("series"),
  hasCloseUp ? 0.75 * panelHeight : panelHeight,
  data.seasonal && drawSeasonal,
);
const closeUp = hasCloseUp ? seriesChart(byId("close-up"), 0.65 * panelHeight) : overview;
const shapes = data.map || [2, 3].includes(data.points.length) ? [shapeChart(byId("shape"))] : [];
const charts = [...new Set([overview, closeUp, ...shapes])];
const firstPlace = tableRows.length ? Number(tableRows[0].dataset.x) : data.x[data.x.length >> 1];

await Promise.all([
  drawPath(),
  ...charts.map((chart) => chart.start(chart === overview ? undefined : firstPlace)),
]);
slider.addEventListener("input", () =>
  [drawPath, ...charts.map((chart) => chart.draw)].forEach((draw) => draw()),
);
for (const row of tableRows) {
  row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
  row.addEventListener("click", () => {
    tableRows.forEach((other) => other.classList.toggle("chosen", other === row));
    closeUp.focus(Number(row.dataset.x));
    closeUp.element.scrollIntoView({ block: "nearest" });
  });
}
document.body.dataset.ready = "true";
