// The chosen event, reading or stretch: why it was flagged, and the buttons that step and decide.

import { channelName, explanation, timesText } from "../logic/explain.js";
import { counted, countText } from "../logic/numbers.js";
import { countStatuses } from "../logic/statuses.js";
import { byId } from "./dom.js";

function stretchText({ data, statuses, selection }) {
  const counts = countStatuses(selection.rows.map((row) => statuses[selection.channel][row]));
  const parts = counts.map((count, status) => count && `${countText(count)} ${data.statuses[status]}`);
  return `A stretch of ${counted(selection.rows.length, "row")}: ${parts.filter(Boolean).join(", ")}.`;
}

function decisionText(review) {
  const line = review.lineOnSelection;
  if (!line) return "";
  return ` Your decision: ${line.decision}${line.reason ? ` (${line.reason})` : ""}.`;
}

/** A title and a sentence. */
function description(review) {
  const { data, selection, queue } = review;
  if (!selection) {
    const title = queue.length ? `${counted(queue.length, "event")} to look at` : "No events to look at";
    const start = queue.length ? "Press Next for the first. " : "";
    return [title, `${start}A click on the chart selects a reading, and a drag with Shift a stretch.`];
  }
  const kind = selection.isStretch ? "stretch" : data.statuses[selection.status];
  const title = `${channelName(data, selection.channel)}: ${kind}, ${timesText(data, selection.rows)}`;
  const why = selection.isStretch ? stretchText(review) : explanation(data, selection);
  return [title, why + decisionText(review)];
}

function decide(review, decision) {
  const isForAll = byId("for-all").checked;
  const refusal = review.refusal(decision, isForAll);
  if (refusal) {
    byId("refusal").textContent = refusal;
    return;
  }
  review.decide(decision, byId("reason").value.trim(), isForAll);
  byId("reason").value = "";
  byId("for-all").checked = false;
}

export function startChosen(review) {
  byId("deciding").hidden = !review.data.review;
  byId("previous").addEventListener("click", () => review.stepQueue(-1));
  byId("next").addEventListener("click", () => review.stepQueue(1));
  byId("keep").addEventListener("click", () => decide(review, "keep"));
  byId("reject").addEventListener("click", () => decide(review, "reject"));
  byId("undo").addEventListener("click", () => review.undo());
  return () => {
    const { position, queue, selection } = review;
    const [title, why] = description(review);
    if (byId("chosen-title").textContent !== title) byId("chosen-title").textContent = title;
    if (byId("why").textContent !== why) byId("why").textContent = why;
    byId("position").textContent =
      position < 0 ? "" : `${countText(position + 1)} of ${countText(queue.length)}`;
    byId("chosen").classList.toggle("idle", !selection);
    byId("refusal").textContent = "";
    const isAvailable = {
      previous: position !== 0 && queue.length > 0,
      next: position < queue.length - 1,
      keep: !review.refusal("keep", false),
      reject: !review.refusal("reject", false),
      undo: review.lastBatch.length > 0,
    };
    for (const [id, available] of Object.entries(isAvailable)) byId(id).ariaDisabled = String(!available);
  };
}
