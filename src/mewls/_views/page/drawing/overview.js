// A strip for the whole record, with its events and the part in view. A click moves the view there.

import { byId, freshPen } from "./dom.js";
import { MARGINS } from "./frame.js";

export function startOverview(review) {
  const canvas = byId("overview");
  const { data, whole } = review;
  const length = () => canvas.clientWidth - MARGINS.left - MARGINS.right;

  function moveView(event) {
    if (event.type === "pointermove" && !event.buttons) return;
    const centre = whole[0] + ((whole[1] - whole[0]) * (event.offsetX - MARGINS.left)) / length();
    const half = (review.view[1] - review.view[0]) / 2;
    review.setView([centre - half, centre + half]);
  }
  canvas.addEventListener("click", moveView);
  canvas.addEventListener("pointermove", moveView);

  return () => {
    const [pen, height, width] = [freshPen(canvas), canvas.clientHeight, length()];
    const leftOf = (x) => MARGINS.left + (width * (x - whole[0])) / (whole[1] - whole[0]);
    pen.fillStyle = "#eef1f4";
    pen.fillRect(MARGINS.left, 0, width, height);
    const isTaken = new Uint8Array(canvas.clientWidth);
    for (const { rows, status } of review.queue) {
      const [left, right] = [rows[0], rows.at(-1)].map((row) => Math.round(leftOf(data.x[row])));
      if (isTaken[left] && isTaken[right]) continue;
      isTaken.fill(1, left, right + 1);
      pen.fillStyle = `${data.colours[data.statuses[status]]}aa`;
      pen.fillRect(left, 6, right - left + 1, height - 12);
    }
    const [left, right] = review.view.map(leftOf);
    Object.assign(pen, { strokeStyle: data.colours.curve, lineWidth: 2 });
    pen.strokeRect(left - 1, 1, right - left + 2, height - 2);
  };
}
