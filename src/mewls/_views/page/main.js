// Joins the review's state (logic/) to what shows it (drawing/). Every change redraws all that is in view.

import { startCharts } from "./drawing/charts.js";
import { startChosen } from "./drawing/chosen.js";
import { startCounts } from "./drawing/counts.js";
import { byId } from "./drawing/dom.js";
import { startDownload } from "./drawing/download.js";
import { startKeys } from "./drawing/keys.js";
import { startOverview } from "./drawing/overview.js";
import { startPath } from "./drawing/path.js";
import { startQueue } from "./drawing/queue.js";
import { startShape } from "./drawing/shape.js";
import { startSliders } from "./drawing/sliders.js";
import { startToolbar } from "./drawing/toolbar.js";
import { decode } from "./logic/decode.js";
import { Review } from "./logic/review.js";
import { Store } from "./logic/store.js";

const data = await decode(JSON.parse(byId("data").textContent));
const nowhere = { getItem: () => null, setItem: () => {} };
const store = new Store(() => (data.review ? localStorage : nowhere), `mewls:${data.review?.recordId}`);
const review = new Review(data, store);

byId("workspace").hidden = false;
const parts = [
  startCounts,
  startChosen,
  startQueue,
  startSliders,
  startDownload,
  startShape,
  startCharts,
  startOverview,
  startPath,
];
const drawers = parts.map((start) => start(review));
review.onChange = () => {
  for (const draw of drawers) draw();
};
startToolbar(review);
startKeys(review);
review.onChange();

let width = byId("panels").clientWidth;
new ResizeObserver(() => {
  if (width === byId("panels").clientWidth) return;
  width = byId("panels").clientWidth;
  requestAnimationFrame(review.onChange);
}).observe(byId("panels"));
addEventListener("storage", () => review.reload());
document.body.dataset.ready = "true";
