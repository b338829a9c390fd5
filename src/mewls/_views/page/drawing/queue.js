// The list of events. It is one tab stop, and only the rows in view are in the page.

import { channelName } from "../logic/explain.js";
import { counted, countText, scoreText } from "../logic/numbers.js";
import { isNotable } from "../logic/statuses.js";
import { byId, element, whenChanged } from "./dom.js";
import { symbolElement } from "./symbols.js";

const ROW_HEIGHT = 44;
const STEPS = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity };

function eventRow(review, event, position) {
  const { data } = review;
  const word = data.statuses[event.status];
  const outcome = review.outcomeOf(event);
  const score = data.channels[event.channel].score[event.worstRow];
  const facts = [word, counted(event.rows.length, "reading")];
  if (word === "outlier" || word === "suspect") facts.push(`score ${scoreText(score)}`);
  if (review.order === "rank" && event.rank < Infinity) facts.push(`rank ${countText(event.rank)}`);
  const name = element(
    "b",
    { className: "name" },
    data.channels.length > 1 ? channelName(data, event.channel) : "",
  );
  const mark = element(
    "span",
    { className: "outcome" },
    outcome === null ? "" : `✓ ${data.statuses[outcome] ?? "decided"}`,
  );
  const row = element(
    "div",
    {
      className: "event",
      id: `event-${position}`,
      role: "option",
      ariaSelected: String(event === review.selection),
    },
    element("div", {}, symbolElement(word, data.colours), data.stamps[event.rows[0]], name),
    element("div", { className: "hint" }, facts.join(", "), mark),
  );
  Object.assign(row, { ariaPosInSet: position + 1, ariaSetSize: review.queue.length });
  Object.assign(row.style, { top: `${position * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` });
  row.addEventListener("click", () => review.choose(event));
  return row;
}

function startFilters(review) {
  const { data } = review;
  const option = (text, value) => element("option", { value }, text);
  const numberIn = (id) => (byId(id).value === "" ? null : Number(byId(id).value));
  byId("status-filter").append(...data.statuses.map(option).filter((_, status) => isNotable(status)));
  byId("sensor-filter").append(
    ...data.channels.map((_, channel) => option(channelName(data, channel), channel)),
  );
  byId("sensor-filter").hidden = data.channels.length < 2;
  for (const id of ["status-filter", "sensor-filter"]) byId(id).value = ""; // a browser may restore them
  byId("open-only").checked = false;
  byId("order").value = review.order;
  for (const id of ["order", "status-filter", "sensor-filter", "open-only"]) {
    byId(id).addEventListener("change", () => {
      const [channel, status] = [numberIn("sensor-filter"), numberIn("status-filter")];
      byId("queue").scrollTop = 0;
      review.arrange(byId("order").value, { channel, status, isOpenOnly: byId("open-only").checked });
    });
  }
}

export function startQueue(review) {
  const list = byId("queue");
  startFilters(review);

  function drawRows() {
    const first = Math.floor(list.scrollTop / ROW_HEIGHT);
    const inView = review.queue.slice(first, first + Math.ceil(list.clientHeight / ROW_HEIGHT) + 1);
    byId("queue-rows").replaceChildren(...inView.map((event, i) => eventRow(review, event, first + i)));
  }
  list.addEventListener("scroll", drawRows);
  addEventListener("resize", drawRows);
  list.addEventListener("keydown", (event) => {
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    review.stepQueue(STEPS[event.key]);
  });

  const drawProgress = whenChanged(
    () => [review.queue],
    () => {
      const decided = review.events.filter((event) => review.outcomeOf(event) !== null).length;
      const shown = review.queue.length < review.events.length ? `${countText(review.queue.length)} of ` : "";
      byId("progress").textContent =
        `${shown}${counted(review.events.length, "event")}, ${countText(decided)} decided`;
      byId("queue-rows").style.height = `${review.queue.length * ROW_HEIGHT}px`;
    },
  );
  return whenChanged(
    () => [review.queue, review.selection],
    () => {
      const { position } = review;
      drawProgress();
      list.removeAttribute("aria-activedescendant");
      if (position >= 0) {
        const top = position * ROW_HEIGHT;
        list.scrollTop = Math.min(Math.max(list.scrollTop, top + ROW_HEIGHT - list.clientHeight), top);
        list.setAttribute("aria-activedescendant", `event-${position}`);
      }
      drawRows();
    },
  );
}
