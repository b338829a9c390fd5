// The decisions so far, their file, and the command that applies them.

import { commandToRepeat } from "../logic/command.js";
import { decisionsFile } from "../logic/csv.js";
import { counted, countText } from "../logic/numbers.js";
import { byId, element, whenChanged } from "./dom.js";

const MOST_LISTED = 500;
const NO_STORAGE =
  "This browser does not let the page store your decisions. Download them before you close or reload it.";

function download({ data, allLines }) {
  const text = decisionsFile(allLines, Object.keys(data.review.group));
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: data.review.command.decisions_file }).click();
}

function button(text, action) {
  const made = element("button", { type: "button" }, text);
  made.addEventListener("click", action);
  return made;
}

function lineItem(review, line) {
  const { column, first, last, decision, reason, group } = line;
  const subject = [column || "all columns", ...Object.values(group)].join(" / ");
  const text = ` ${subject}, ${first}${last ? ` to ${last}` : ""}${reason ? `: ${reason}` : ""}`;
  const item = element("li", {}, element("b", {}, decision), text);
  if (review.selectionOf(line)) item.append(button("Show", () => review.revisit(line)));
  if (line.batch) item.append(button("Remove", () => review.remove([line])));
  return item;
}

function drawDecisions(review) {
  const { data, steps, allLines, newLines } = review;
  const file = data.review.command.decisions_file;
  const unapplied = newLines.length ? `, ${countText(newLines.length)} not yet applied` : "";
  byId("decisions-title").textContent = `${counted(allLines.length, "decision")}${unapplied}`;
  byId("repeat-hint").textContent = newLines.length
    ? `Download ${file}, put it where this command looks for it, and run the command. It fits the curve again, ` +
      "so flags that you have not decided on may change."
    : "This command gives what the page shows.";
  byId("repeat").textContent = commandToRepeat(data, steps, allLines.length > 0);
  byId("storage-error").textContent = review.store.hasFailed ? NO_STORAGE : "";
  const listed = allLines.slice(-MOST_LISTED);
  byId("decision-lines").start = allLines.length - listed.length + 1;
  byId("decision-lines").replaceChildren(...listed.map((line) => lineItem(review, line)));
}

export function startDownload(review) {
  if (!review.data.review) return () => {};
  byId("decisions").hidden = false;
  byId("download").addEventListener("click", () => download(review));
  byId("copy").addEventListener("click", () => {
    getSelection().selectAllChildren(byId("repeat"));
    navigator.clipboard?.writeText(byId("repeat").textContent).catch(() => {}); // else it stays selected
  });
  addEventListener("beforeunload", (event) => {
    if (review.store.hasFailed && review.newLines.length) event.preventDefault();
  });
  return whenChanged(
    () => [review.statuses],
    () => drawDecisions(review),
  );
}
