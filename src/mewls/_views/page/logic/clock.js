// The horizontal axis in the user's terms. Dates are on the record's clock, whatever the viewer's zone.

import { countUpTo } from "./numbers.js";

const DATE = /^(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)?)?)?)?$/;
const OFFSET = /(?<=:\d\d(?:\.\d+)?)(Z|[-+]\d\d:\d\d)$/;

function clockOffset({ offsets }, seconds) {
  const starts = offsets.map(([start]) => start);
  return offsets[Math.max(countUpTo(starts, seconds) - 1, 0)][1];
}

/** The number on the axis at `x`; for dates, seconds since 1970 on the record's clock. */
export function toAxis(ruler, x) {
  const place = x * ruler.scale + ruler.shift;
  return ruler.is_date ? place + clockOffset(ruler, place) : place;
}

export function fromAxis(ruler, value) {
  const offset = ruler.is_date ? clockOffset(ruler, value - clockOffset(ruler, value)) : 0;
  return (value - offset - ruler.shift) / ruler.scale;
}

/** Seconds since 1970 for a year, month and so on, which may overflow into the next. */
export function clockSeconds([year, month = 1, day = 1, hour = 0, minute = 0, second = 0]) {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  return date.getTime() / 1000 + 3600 * hour + 60 * minute + second;
}

/** The stretch that a year, month or day covers; a time of day is an instant. Null if it is no date. */
function dateRange(text) {
  const fields = DATE.exec(text.replace(OFFSET, ""))?.slice(1).filter(Boolean).map(Number);
  if (!fields) return null;
  const [year, month = 1, day = 1, hour = 0, minute = 0] = fields;
  const isInCalendar = new Date(1000 * clockSeconds([year, month, day])).getUTCMonth() === month - 1;
  if (!isInCalendar || hour > 24 || minute > 59) return null;
  const next = fields.length > 3 ? fields : fields.with(-1, fields.at(-1) + 1);
  return [clockSeconds(fields), clockSeconds(next)];
}

/** The range of `x` that the user means by a date or number, or by two with "to" between; else null. */
export function parseRange(ruler, text) {
  const numberRange = (word) => (word && Number.isFinite(Number(word)) ? [Number(word), Number(word)] : null);
  const ends = text.trim().split(/\s+to\s+/i);
  const ranges = ends.map(ruler.is_date ? dateRange : numberRange);
  if (ends.length > 2 || ranges.includes(null) || ranges[0][0] > ranges.at(-1)[1]) return null;
  return [ranges[0][0], ranges.at(-1)[1]].map((value) => fromAxis(ruler, value));
}

export function durationText(seconds) {
  const units = Object.entries({ days: 86400, hours: 3600, minutes: 60 });
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ["seconds", 1];
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}
