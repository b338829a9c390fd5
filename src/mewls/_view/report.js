// The report's charts. Each is drawn again from the data on every zoom, so Plotly holds few marks at a time.

const MOST_MARKERS = 3000; // more points than this are painted as an image
const MOST_SPANS = 600; // with more in view, the curve turns too often to draw
const MOST_NUMBERED = 15;

const byId = (id) => document.getElementById(id);
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const lastStage = data.stages.length - 1;
const slider = Object.assign(byId("stage"), { max: lastStage, value: lastStage, disabled: !lastStage });
const colourScale = colours.weights.map((colour, i, all) => [i / (all.length - 1), colour]);
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  showTips: false,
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
  title: { text: plain(title) }, gridcolor: "#edf0f3", zeroline: false, automargin: true, ...more,
});
const curveStyle = (width = 1.7) => ({ mode: "lines", hoverinfo: "skip", line: { color: colours.curve, width } });
const spread = (rows, most) => sequence(Math.min(most, rows.length), (i) =>
  rows[Math.floor(i * Math.max(1, rows.length / most))]);

function describe(row, components) {
  const place = toAxis(data.x[row]);
  const lines = [ruler.is_date ? place.replace(/(:00)?\.000$/, "")
    : `${plain(ruler.title)}: ${brief(place, ((domain[1] - domain[0]) * ruler.scale) / 100)}`];
  for (const j of components) {
    const { name, y, limits } = data.points[j], extent = limits[1] - limits[0];
    const fitted = evaluate(data.coefficients[j], clamp(data.x[row], ...domain));
    lines.push(`${plain(name)}: <b>${brief(y[row], extent / 10)}</b> (fitted ${brief(fitted, extent)})`);
  }
  const { shade, rank } = joint(components);
  const weight = shade(row) > colours.faintest ? (10 ** shade(row)).toPrecision(2) : `≤ ${10 ** colours.faintest}`;
  lines.push(`relative weight ${weight}`, ...(rank(row) ? [`<b>outlier, rank ${rank(row)}</b>`] : []));
  return lines.join("<br>");
}

/** A row's lowest weight and earliest rank among `components`. */
function joint(components) {
  const parts = components.map((j) => data.points[j]);
  return {
    shade: (row) => parts.reduce((least, part) => Math.min(least, part.shade[row]), 0),
    rank: (row) => parts.reduce((first, { rank }) => (rank[row] && !(first && first < rank[row]) ? rank[row] : first), 0),
  };
}

/** Traces for `rows`: points, circles on the first outliers, and their ranks. `place` gives coordinates. */
function pointTraces(rows, components, place, { size = 5, painted = false, symbol = () => "circle" } = {}) {
  const { shade, rank } = joint(components);
  const ranked = rows.filter(rank).sort((a, b) => rank(a) - rank(b));
  const marked = rows.length <= MOST_MARKERS ? rows
    : [...new Set([...spread(rows, MOST_MARKERS - 500), ...ranked.slice(0, 500)])];
  const circled = ranked.slice(0, 2 * MOST_NUMBERED);
  const marker = { size, opacity: painted ? 0 : 1, color: marked.map(shade), colorscale: colourScale };
  return [
    {
      name: "points", mode: "markers", ...place(marked),
      marker: { ...marker, cmin: colours.faintest, cmax: 0, line: { width: 0 }, symbol: marked.map(symbol) },
      hovertext: marked.map((row) => describe(row, components)), hoverinfo: "text",
    },
    {
      name: "outliers", mode: "markers+text", ...place(circled),
      marker: { size: size + 6, symbol: circled.map((row) => `${symbol(row)}-open`), color: colours.outlier },
      text: circled.map((row, i) => (i < MOST_NUMBERED ? String(rank(row)) : "")),
      textposition: "middle right", textfont: { color: colours.outlier, size: 11 },
      hovertext: circled.map((row) => describe(row, components)), hoverinfo: "text",
    },
  ];
}

/** Many points as a picture that fills a panel whose corners are `across` and `up`. */
function paint(rows, { y, shade }, across, up, width, height) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 2 * width, height: 2 * height });
  const pen = canvas.getContext("2d"), side = rows.length > 20000 ? 3 : 5, levels = colours.weights.length - 1;
  const level = (row) => Math.round(levels * (1 - shade[row] / colours.faintest));
  pen.globalAlpha = rows.length > 20000 ? 0.45 : 0.75;
  for (let pass = levels; pass >= 0; pass--) {
    pen.fillStyle = colours.weights[pass];
    for (const row of rows) {
      if (level(row) !== pass) continue;
      const left = (canvas.width * (data.x[row] - across[0])) / (across[1] - across[0]);
      const top = (canvas.height * (up[1] - y[row])) / (up[1] - up[0]);
      pen.fillRect(left - side / 2, top - side / 2, side, side);
    }
  }
  return canvas.toDataURL();
}

/** The curve at the slider's stage. The final fit has its band; earlier stages have the final fit, dotted. */
function curveTraces(component, across) {
  const [low, high] = across.map((x) => clamp(x, ...domain)), isFinal = slider.valueAsNumber === lastStage;
  const isCrowded = countUpTo(knots, high) - countUpTo(knots, low) > MOST_SPANS;
  const places = grid(low, high, isCrowded ? 2 : 6);
  const trace = (coef) => {
    const mean = places.map((x) => evaluate(coef, x));
    if (isCrowded) return summarise(places, mean, 300);
    const edge = (sign) => places.map((x, i) => mean[i] + sign * halfWidth(component, x));
    return { x: places, mean, lower: edge(-1), upper: edge(1) };
  };
  const final = trace(data.coefficients[component]);
  const shown = isFinal ? final : trace(coefficientsAt(slider.valueAsNumber, component));
  const x = shown.x.map(toAxis);
  const band = {
    name: "band", x: [...x, ...[...x].reverse()], y: [...shown.lower, ...[...shown.upper].reverse()],
    ...curveStyle(0), fill: "toself", fillcolor: `${colours.curve}38`, visible: isFinal || isCrowded,
  };
  const dotted = { color: "#1c2733", width: 1, dash: "dot" };
  const goal = { name: "final", x, y: final.mean, ...curveStyle(), line: dotted, visible: !isFinal };
  return { isCrowded, traces: [band, goal, { name: "curve", x, y: shown.mean, ...curveStyle() }] };
}

/** Each component against t, in panels that share the horizontal axis. */
function seriesChart(element, panelHeight) {
  const count = data.points.length, ends = [Math.min(domain[0], data.x[0]), Math.max(domain[1], data.x.at(-1))];
  const whole = [ends[0] - 0.015 * (ends[1] - ends[0]), ends[1] + 0.015 * (ends[1] - ends[0])];
  const suffix = (j) => (j ? j + 1 : "");
  let across = whole, ups = data.points.map(({ limits }) => limits), layers = null;

  function pointLayer(part, j) {
    const start = countUpTo(data.x, across[0]), up = ups[j], inset = 0.025 * (up[1] - up[0]);
    // Values beyond the default view wait at its edge; those that a zoom left out are just not in view.
    const isBeyond = (row) => (part.y[row] < up[0] && up[0] <= part.limits[0])
      || (part.y[row] > up[1] && up[1] >= part.limits[1]);
    const rows = sequence(countUpTo(data.x, across[1]) - start, (i) => start + i)
      .filter((row) => isBeyond(row) || (part.y[row] >= up[0] && part.y[row] <= up[1]));
    const place = (some) => ({
      x: some.map((row) => toAxis(data.x[row])),
      y: some.map((row) => (isBeyond(row) ? clamp(part.y[row], up[0] + inset, up[1] - inset) : part.y[row])),
    });
    const symbol = (row) => (!isBeyond(row) ? "circle" : part.y[row] < up[0] ? "triangle-down" : "triangle-up");
    const painted = rows.length > MOST_MARKERS, size = rows.length > 800 ? 4 : 6;
    const image = painted && {
      source: paint(rows, part, across, up, element.clientWidth - 76, panelHeight),
      xref: "x", yref: `y${suffix(j)}`, x: toAxis(across[0]), y: up[1], sizing: "stretch", layer: "below",
      sizex: (across[1] - across[0]) * (ruler.is_date ? 1000 : ruler.scale), sizey: up[1] - up[0],
    };
    const beyond = rows.filter(isBeyond).length;
    return { traces: pointTraces(rows, [j], place, { size, painted, symbol }), image, beyond };
  }

  function draw() {
    layers ??= data.points.map(pointLayer);
    const type = ruler.is_date ? "date" : "linear";
    const page = layout(78 + panelHeight * count, {
      xaxis: axis(ruler.title, { type, range: across.map(toAxis), anchor: `y${suffix(count - 1)}` }),
      images: layers.map(({ image }) => image).filter(Boolean),
      annotations: [],
    });
    const traces = data.points.flatMap((part, j) => {
      const { traces: [points, outliers], beyond } = layers[j], curve = curveTraces(j, across);
      const share = [1 - (j + 1) / count + (j < count - 1 ? 0.14 / count : 0), 1 - j / count];
      page[`yaxis${suffix(j)}`] = axis(part.name, { type: "linear", range: [...ups[j]], domain: share });
      const remarks = [
        curve.isCrowded && !j && "At this zoom the line and shading are the fit's local mean and range.",
        beyond && `Triangles: ${beyond.toLocaleString("en")} off the scale.`,
      ];
      page.annotations.push({
        text: remarks.filter(Boolean).join(" ") || " ", font: { size: 11, color: "#566370" }, showarrow: false,
        xref: "paper", yref: "paper", x: 0, y: share[1], xanchor: "left", yanchor: "bottom",
      });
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
    const k = countUpTo(knots, x), at = (i) => knots[clamp(i, 0, knots.length - 1)];
    const half = Math.min(at(k + 40) - at(k - 40), (whole[1] - whole[0]) / 3) / 2;
    const centre = clamp(x, whole[0] + half, whole[1] - half);
    return show([centre - half, centre + half]);
  }

  const home = { name: "home", title: "Show everything", icon: Plotly.Icons.home, click: () => show(whole) };
  const buttons = ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", home, "toImage"];

  async function start(x) {
    await (x === undefined ? draw() : focus(x));
    element.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.includes("range"))) return;
      const { xaxis, ...others } = element.layout;
      show(xaxis.range.map(fromAxis), ups.map((_, j) => others[`yaxis${suffix(j)}`].range));
    });
    element.on("plotly_doubleclick", () => show(whole));
  }
  return { element, start, draw, focus };
}

/** Two or three components against each other. Three need WebGL; without it the first two are drawn. */
function shapeChart(element) {
  const is3d = data.points.length === 3 && document.createElement("canvas").getContext("webgl") !== null;
  const components = is3d ? [0, 1, 2] : [0, 1], type = is3d ? "scatter3d" : "scatter";
  const coordinates = (values) => Object.fromEntries(components.map((j) => ["xyz"[j], values(j)]));
  const rows = sequence(data.x.length, (row) => row).filter((row) =>
    components.every((j) => data.points[j].y[row] === clamp(data.points[j].y[row], ...data.points[j].limits)));
  const place = (some) => coordinates((j) => some.map((row) => data.points[j].y[row]));
  const [points, outliers] = pointTraces(rows, components, place, { size: is3d ? 2.5 : 5 });
  if (is3d) outliers.marker.size = 5;
  const places = grid(...domain, knots.length > MOST_SPANS ? 2 : 8);
  const sizes = components.map((j) => data.points[j].limits[1] - data.points[j].limits[0]);
  const isGeometric = Math.max(...sizes) < 4 * Math.min(...sizes);
  const axes = Object.fromEntries(components.map((j) =>
    [`${"xyz"[j]}axis`, axis(data.points[j].name, { range: [...data.points[j].limits] })]));
  if (isGeometric && !is3d) axes.yaxis.scaleanchor = "x";
  const page = layout(520, { uirevision: "keep the view", ...(is3d ? { scene: axes } : axes) });
  element.hidden = false;

  function draw() {
    const curve = coordinates((j) => {
      const coef = coefficientsAt(slider.valueAsNumber, j);
      return places.map((x) => evaluate(coef, x));
    });
    const width = (knots.length > MOST_SPANS ? 0.4 : 1.7) * (is3d ? 2.5 : 1);
    const traces = [points, { name: "curve", ...curve, ...curveStyle(width) }, outliers];
    const buttons = is3d ? { modeBarButtons: [["resetCameraDefault3d", "toImage"]], scrollZoom: false } : {};
    return Plotly.react(element, traces.map((trace) => ({ ...trace, type })), page, { ...config, ...buttons });
  }
  return { start: draw, draw };
}

function drawPath() {
  const x = data.stages.map(({ reduction }) => Number(reduction)), y = data.stages.map(({ entropy }) => Number(entropy));
  const stage = slider.valueAsNumber, hovertemplate = "r = %{x:.4g}<br>entropy %{y:.6g}<extra></extra>";
  const reduction = Number.isFinite(x[stage]) ? Number(x[stage].toPrecision(4)) : "∞";
  byId("stage-label").value = `stage ${stage + 1} of ${lastStage + 1}: r = ${reduction}, entropy ${y[stage].toFixed(3)}`;
  const traces = [
    { x, y, mode: "lines+markers", line: { color: colours.weights.at(-1) }, hovertemplate },
    { x: [x[stage]], y: [y[stage]], mode: "markers", marker: { color: colours.curve, size: 12 }, hovertemplate },
  ];
  const xaxis = axis("reduction r", { type: Math.max(...x) > 20 ? "log" : "linear" });
  return Plotly.react(byId("path"), traces, layout(270, { xaxis, yaxis: axis("entropy") }), config);
}

const tableRows = [...document.querySelectorAll("#outliers tbody tr")];
const panelHeight = Math.max(150, 380 / data.points.length);
const hasCloseUp = knots.length > MOST_SPANS;
byId("close-up-box").hidden = !hasCloseUp;
const overview = seriesChart(byId("series"), hasCloseUp ? 0.75 * panelHeight : panelHeight);
const closeUp = hasCloseUp ? seriesChart(byId("close-up"), 0.65 * panelHeight) : overview;
const shapes = [2, 3].includes(data.points.length) ? [shapeChart(byId("shape"))] : [];
const charts = [...new Set([overview, closeUp, ...shapes])];
const firstPlace = tableRows.length ? Number(tableRows[0].dataset.x) : data.x[data.x.length >> 1];

await Promise.all([drawPath(), ...charts.map((chart) => chart.start(chart === overview ? undefined : firstPlace))]);
slider.addEventListener("input", () => [drawPath, ...charts.map((chart) => chart.draw)].forEach((draw) => draw()));
for (const row of tableRows) {
  row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
  row.addEventListener("click", () => {
    tableRows.forEach((other) => other.classList.toggle("chosen", other === row));
    closeUp.focus(Number(row.dataset.x));
    closeUp.element.scrollIntoView({ block: "nearest" });
  });
}
document.body.dataset.ready = "true";
