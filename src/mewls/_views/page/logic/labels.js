// Where to write labels, so that none covers another label or a marked reading.

const HEIGHT = 14;
const DIGIT_WIDTH = 7;
const DISTANCES = [16, 28, 42, 60, 84];
const DIRECTIONS = [-45, -135, 45, 135, 0, 180, -90, 90].map((degrees) => (degrees * Math.PI) / 180);
const MARK_RADIUS = 6;
const MOST_SHARING = 3;

const overlap = (a, b) =>
  Math.abs(a.left - b.left) < (a.width + b.width) / 2 && Math.abs(a.top - b.top) < (a.height + b.height) / 2;

/** Marks that cover each other share one label, which lists the first few of their texts. */
export function sharedLabels(wanted) {
  const clusters = [];
  for (const mark of wanted) {
    const cluster = clusters.find(
      ([first]) => Math.hypot(first.left - mark.left, first.top - mark.top) < MARK_RADIUS,
    );
    if (cluster) cluster.push(mark);
    else clusters.push([mark]);
  }
  return clusters.map((marks) => {
    const texts = marks.slice(0, MOST_SHARING).map(({ text }) => text);
    return { ...marks[0], text: texts.join(", ") + (marks.length > MOST_SHARING ? "…" : "") };
  });
}

/**
 * For each of `wanted`, a {left, top, text}, the centre of its label. A line joins the two.
 * Labels keep inside `box`, and off the `marks` unless there is no other room.
 */
export function placeLabels(wanted, marks, box) {
  const obstacles = marks.map(({ left, top }) => ({
    left,
    top,
    width: 2 * MARK_RADIUS,
    height: 2 * MARK_RADIUS,
  }));
  const placed = [];
  for (const anchor of wanted) {
    const width = DIGIT_WIDTH * anchor.text.length + 4;
    const free = DISTANCES.flatMap((distance) =>
      DIRECTIONS.map((angle) => ({
        left: anchor.left + (distance + width / 2 - 6) * Math.cos(angle),
        top: anchor.top + distance * Math.sin(angle),
        width,
        height: HEIGHT,
        anchor,
      })),
    )
      .filter(({ left }) => left - width / 2 >= box.left && left + width / 2 <= box.right)
      .filter(({ top }) => top - HEIGHT / 2 >= box.top && top + HEIGHT / 2 <= box.bottom)
      .filter((spot) => !placed.some((other) => overlap(spot, other)));
    const best = free.find((spot) => !obstacles.some((mark) => overlap(spot, mark))) ?? free[0];
    if (best) placed.push(best);
  }
  return placed;
}
