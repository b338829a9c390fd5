// The count of each status, in all and for each sensor.

import { channelName } from "../logic/explain.js";
import { countText } from "../logic/numbers.js";
import { countStatuses } from "../logic/statuses.js";
import { byId, element, whenChanged } from "./dom.js";
import { symbolElement } from "./symbols.js";

const MEANINGS = {
  good: "Agrees with the rest",
  suspect: "Could be a fault or a real event; left in place",
  stuck: "Repeats one value for longer than a live sensor would",
  outlier: "Judged wrong, and taken out",
  invalid: "A fill code, or outside --valid; taken out",
  kept: "Real, by your decision",
  rejected: "Wrong, by your decision; taken out",
  missing: "Has no value",
  unused: "Has a prior weight of 0",
};

function drawCounts({ data, statuses }) {
  const counts = statuses.map(countStatuses);
  const items = data.statuses.map((word, status) => {
    const total = counts.reduce((sum, ofChannel) => sum + ofChannel[status], 0);
    const properties = { className: total ? "" : "none", title: MEANINGS[word] };
    return element(
      "li",
      properties,
      symbolElement(word, data.colours),
      element("b", {}, countText(total)),
      ` ${word}`,
    );
  });
  byId("counts").replaceChildren(...items);

  const heads = ["Sensor", ...data.statuses].map((word) => element("th", {}, word));
  const rows = counts.map((ofChannel, channel) => {
    const cells = ofChannel.map((count) => element("td", {}, countText(count)));
    return element("tr", {}, element("th", { scope: "row" }, channelName(data, channel)), ...cells);
  });
  const table = byId("sensor-counts").querySelector("table");
  table.replaceChildren(element("thead", {}, element("tr", {}, ...heads)), element("tbody", {}, ...rows));
}

export function startCounts(review) {
  byId("sensor-counts").hidden = review.data.channels.length < 2;
  return whenChanged(
    () => [review.statuses],
    () => drawCounts(review),
  );
}
