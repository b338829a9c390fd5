// The page's data, from the JSON in the file. Arrays are encoded as in docs/formats.md, and all are float64.

async function inflate(base64) {
  const letters = atob(base64);
  const packed = new Uint8Array(letters.length);
  for (let i = 0; i < letters.length; i++) packed[i] = letters.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** The file holds the first bytes of all the numbers, then the second bytes, and so on. */
function interleave(planes) {
  const bytes = new Uint8Array(planes.length);
  const count = planes.length / 8;
  for (let plane = 0; plane < 8; plane++) {
    for (let i = 0; i < count; i++) bytes[8 * i + plane] = planes[plane * count + i];
  }
  return new Float64Array(bytes.buffer);
}

/** `value` with every encoded array and list of lines decoded. */
export async function decode(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return Promise.all(value.map(decode));
  if (value.dtype === "lines" && value.packed) {
    return new TextDecoder().decode(await inflate(value.packed)).split("\n");
  }
  if (value.dtype === "float64" && Array.isArray(value.shape)) {
    return value.values ? Float64Array.from(value.values, Number) : interleave(await inflate(value.packed));
  }
  const values = await decode(Object.values(value));
  return Object.fromEntries(Object.keys(value).map((key, i) => [key, values[i]]));
}
