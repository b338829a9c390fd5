// Pointing, clicking and dragging on a panel. A vertical swipe is left to the browser, to scroll.

import { readingLines } from "../logic/explain.js";
import { clamp, rowsWithin } from "../logic/numbers.js";
import { zoomed } from "../logic/viewport.js";
import { byId, element } from "./dom.js";
import { spotOf } from "./readings.js";

const REACH = 20; // pixels from the pointer to a reading that it can mean
const LEAST_DRAG = 6;
const WHEEL_ZOOM = 0.004; // for each pixel that the wheel turns

function pointerSpot(plot, event) {
  const box = plot.getBoundingClientRect();
  return { left: event.clientX - box.left, top: event.clientY - box.top };
}

/** The row that is drawn nearest to a spot, among all the rows, or null. */
function rowAt({ x }, { frame, panel }, { left, top }) {
  const reach = [left - REACH, left + REACH].map((edge) => frame.xAt(clamp(edge, frame.left, frame.right)));
  const [start, stop] = rowsWithin(x, reach);
  let [nearest, least] = [null, REACH];
  for (let row = start; row < stop; row++) {
    const spot = spotOf(frame, x[row], panel.y[row]);
    const distance = Math.hypot(spot.left - left, spot.top - top);
    if (distance < least) [nearest, least] = [row, distance];
  }
  return nearest;
}

function showTip(review, chart, tip, row) {
  tip.hidden = row === null;
  if (row === null) return;
  const { frame, panel } = chart;
  tip.textContent = readingLines(review.data, panel, row, review.statuses[panel.channel][row]).join("\n");
  const { left, top } = spotOf(frame, review.data.x[row], panel.y[row]);
  const beside = left > frame.width / 2 ? left - tip.offsetWidth - 14 : left + 14;
  tip.style.left = `${clamp(beside, 0, frame.width - tip.offsetWidth)}px`;
  tip.style.top = `${clamp(top + 12, 0, frame.height - tip.offsetHeight)}px`;
}

export function listenToPointer(review, chart) {
  const { plot, panel } = chart;
  const tip = element("div", { className: "tip", hidden: true });
  const band = element("div", { className: "drag", hidden: true });
  plot.append(band, tip);
  let drag = null;

  function continueDrag(left) {
    const { frame, start, mode } = drag;
    drag.hasMoved ||= Math.abs(left - start) >= LEAST_DRAG;
    if (!drag.hasMoved) return;
    tip.hidden = true;
    if (mode === "pan") {
      review.setView(frame.across.map((end) => end + frame.xAt(start) - frame.xAt(left)));
      return;
    }
    drag.edges = [Math.min(start, left), Math.max(start, left)].map((edge) =>
      clamp(edge, frame.left, frame.right),
    );
    band.hidden = false;
    Object.assign(band.style, { left: `${drag.edges[0]}px`, width: `${drag.edges[1] - drag.edges[0]}px` });
  }

  function endDrag() {
    drag = null;
    band.hidden = true;
  }

  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary || !chart.frame) return;
    const mode = event.shiftKey ? "select" : byId("drag-mode").value;
    drag = { frame: chart.frame, start: pointerSpot(plot, event).left, mode, hasMoved: false };
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => {
    const spot = pointerSpot(plot, event);
    if (drag) continueDrag(spot.left);
    else if (chart.frame) showTip(review, chart, tip, rowAt(review.data, chart, spot));
  });
  plot.addEventListener("pointerup", (event) => {
    if (!drag) return;
    const { frame, mode, hasMoved, edges } = drag;
    endDrag();
    const range = edges?.map((edge) => frame.xAt(edge));
    const row = hasMoved ? null : rowAt(review.data, chart, pointerSpot(plot, event));
    chart.isPointedAt = true; // so the page need not scroll to show the selection
    if (row !== null) review.selectReading(panel.channel, row);
    else if (hasMoved && mode === "zoom") review.setView(range);
    else if (hasMoved && mode === "select") review.selectStretch(panel.channel, range);
    chart.isPointedAt = false;
  });
  plot.addEventListener("pointercancel", endDrag);
  plot.addEventListener("pointerleave", () => showTip(review, chart, tip, null));
  addEventListener("keydown", () => showTip(review, chart, tip, null));
  plot.addEventListener("dblclick", () => review.setView(review.whole));
  plot.addEventListener(
    "wheel",
    (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const centre = chart.frame.xAt(pointerSpot(plot, event).left);
      review.setView(zoomed(review.view, Math.exp(WHEEL_ZOOM * event.deltaY), centre));
    },
    { passive: false },
  );
}
