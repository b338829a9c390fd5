// The report's data, and the arithmetic on them. The three scripts are joined into one module.

/** `value` with every encoded array (docs/formats.md; all are float64 here) decoded. */
async function decode(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return Promise.all(value.map(decode));
  if (!value.dtype) {
    const values = await decode(Object.values(value));
    return Object.fromEntries(Object.keys(value).map((key, i) => [key, values[i]]));
  }
  if (value.values) return Float64Array.from(value.values, Number);
  const packed = new Blob([Uint8Array.from(atob(value.packed), (letter) => letter.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const bytes = new Uint8Array(planes.length),
    count = planes.length / 8;
  for (let plane = 0; plane < 8; plane++) {
    for (let i = 0; i < count; i++) bytes[8 * i + plane] = planes[plane * count + i];
  }
  return new Float64Array(bytes.buffer);
}

const data = await decode(JSON.parse(document.getElementById("data").textContent));
const { knots, degree, ruler, colours } = data;
const domain = [knots[degree], knots[knots.length - degree - 1]];
const bandX = data.bandX ?? knots.subarray(degree, -degree);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const sequence = (count, term) => Array.from({ length: count }, (_, i) => term(i));

/** How many of the `sorted` values are at most `value`. */
function countUpTo(sorted, value) {
  let low = 0,
    high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The spline with coefficients `coef` at `x`, by de Boor's recursion. */
function evaluate(coef, x) {
  const first = clamp(countUpTo(knots, x) - degree - 1, 0, coef.length - degree - 1);
  const values = sequence(degree + 1, (i) => coef[first + i]);
  for (let round = 1; round <= degree; round++) {
    for (let i = degree; i >= round; i--) {
      const left = knots[first + i],
        right = knots[first + i + degree + 1 - round];
      values[i] = values[i - 1] + ((values[i] - values[i - 1]) * (x - left)) / (right - left);
    }
  }
  return values[degree];
}

function coefficientsAt(stage, component) {
  const change = data.stages[stage].change[component];
  return data.coefficients[component].map((value, i) => value + change[i]);
}

function halfWidth(component, x) {
  const band = data.band[component];
  const i = clamp(countUpTo(bandX, x) - 1, 0, bandX.length - 2);
  return band[i] + ((band[i + 1] - band[i]) * (x - bandX[i])) / (bandX[i + 1] - bandX[i]);
}

/** What brings `value` into `window`, a start and a period, if there is one. */
const liftInto = (window, value) => (window ? -window[1] * Math.floor((value - window[0]) / window[1]) : 0);
const into = (window, value) => value + liftInto(window, value);

/** The runs of `values` that lie in one turn, each with a point beyond, as start, stop and lift. */
function turns(values, window) {
  const lifts = values.map((value) => liftInto(window, value));
  const starts = sequence(values.length, (i) => i).filter((i) => !i || lifts[i] !== lifts[i - 1]);
  return starts.map((start, k) => [Math.max(start - 1, 0), (starts[k + 1] ?? values.length) + 1, lifts[start]]);
}

/** One list from the `piece` of each run, with the gaps at which Plotly breaks a line. */
const joined = (runs, piece) => runs.flatMap((run, k) => (k ? [null, ...piece(...run)] : piece(...run)));

/** Places that trace the curve between `low` and `high`: an even 800, and `perSpan` in each knot span. */
function grid(low, high, perSpan) {
  const places = sequence(801, (i) => low + ((high - low) * i) / 800);
  for (let k = countUpTo(knots, low); knots[k] < high; k++) {
    const width = knots[k + 1] - knots[k];
    if (width === 0)
      places.push(knots[k] - 1e-7 * (knots[k] - knots[k - 1])); // the near side of a step
    else for (let i = 0; i < perSpan; i++) places.push(Math.min(knots[k] + (width * i) / perSpan, high));
  }
  return Array.from(Float64Array.from(places).sort());
}

/** For a view of this `length`. A column holds whole cycles or a small part of one, or they would beat. */
function columnWidth(length) {
  const width = length / 300,
    narrow = data.seasons.findLast((period) => period < 3 * width);
  if (narrow) return Math.ceil(width / narrow) * narrow;
  return Math.min(width, ...data.seasons.map((period) => period / 12));
}

/** The mean, least and greatest of `y` in each stretch of the sorted `x`. The last takes what is left over. */
function summarise(x, y, width) {
  const columns = [],
    count = Math.max(Math.floor((x.at(-1) - x[0]) / width), 1);
  x.forEach((place, i) => {
    const k = Math.min(Math.floor((place - x[0]) / width), count - 1),
      share = (x[i + 1] ?? place) - (x[i - 1] ?? place);
    const own = (columns[k] ??= { share: 0, x: 0, y: 0, lower: y[i], upper: y[i] });
    own.share += share;
    own.x += share * place;
    own.y += share * y[i];
    own.lower = Math.min(own.lower, y[i]);
    own.upper = Math.max(own.upper, y[i]);
  });
  const filled = columns.filter((own) => own.share > 0);
  return {
    x: filled.map((own) => own.x / own.share),
    mean: filled.map((own) => own.y / own.share),
    lower: filled.map((own) => own.lower),
    upper: filled.map((own) => own.upper),
  };
}

// Plotly has no time zones, and reads numeric dates in the viewer's. So dates are given as clock text.
const clockChanges = ruler.offsets.map(([start]) => start);
const clockOffset = (seconds) => ruler.offsets[Math.max(countUpTo(clockChanges, seconds) - 1, 0)][1];

/** Where `x` lies on the horizontal axis; for dates, in seconds on the caller's clock. */
function position(x) {
  const place = x * ruler.scale + ruler.shift;
  return place + clockOffset(place);
}

function toAxis(x) {
  if (!ruler.is_date) return position(x);
  return new Date(Math.round(1000 * position(x))).toISOString().slice(0, -1).replace("T", " ");
}

function fromAxis(value) {
  if (!ruler.is_date) return (value - ruler.shift) / ruler.scale;
  const [day, time = "00:00"] = value.split(" ");
  const clock = Date.parse(`${day}T${time.length === 2 ? `${time}:00` : time}Z`) / 1000;
  return clock - clockOffset(clock - clockOffset(clock)) - ruler.shift;
}

/** `value` with the digits that tell it from its neighbours in a range of `extent`. */
function brief(value, extent) {
  const digits = 5 + Math.ceil(Math.log10(Math.abs(value) / extent || 1));
  return String(Number(value.toPrecision(clamp(digits, 3, 16))));
}
