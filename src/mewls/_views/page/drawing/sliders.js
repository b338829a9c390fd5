// The strictness of the flagging, and for the published method the stage on its path.

import { toleranceFlags } from "../logic/command.js";
import { byId, element } from "./dom.js";

function drawStrictness(review) {
  const { data, steps, fitsInScope } = review;
  const obstacle = review.obstacle(fitsInScope);
  const flags = toleranceFlags(data, steps);
  Object.assign(byId("strictness"), {
    value: steps[fitsInScope[0]],
    disabled: Boolean(obstacle),
    ariaValueText: flags,
  });
  const isAsRun = steps.every((step, fit) => step === data.fits[fit].step);
  const scope =
    fitsInScope.length < data.fits.length ? ` The slider acts on ${data.fits[fitsInScope[0]].name}.` : "";
  const sentence = [isAsRun ? "As run: " : "For this, run with ", element("code", {}, flags), scope];
  byId("strictness-flag").replaceChildren(...(obstacle ? [obstacle] : sentence));
}

function drawStage({ data, stage }) {
  const { stages } = data.fits[0];
  const shown = stage ?? stages.length - 1;
  const reduction = Number(stages[shown].reduction).toPrecision(4).replace("Infinity", "∞");
  const entropy = Number(stages[shown].entropy).toFixed(3);
  byId("stage-label").value = `stage ${shown + 1} of ${stages.length}: r = ${reduction}, entropy ${entropy}`;
}

export function startSliders(review) {
  const { data } = review;
  const [strictness, stage] = [byId("strictness"), byId("stage")];
  const lastStage = data.fits[0].stages.length - 1;
  strictness.max = data.tolerances.length - 1;
  strictness.addEventListener("input", () => review.setStrictness(strictness.valueAsNumber));
  byId("stages").hidden = !(lastStage > 0 && data.fits[0].stages[0].change);
  Object.assign(stage, { max: lastStage, value: lastStage });
  stage.addEventListener("input", () =>
    review.setStage(stage.valueAsNumber < lastStage ? stage.valueAsNumber : null),
  );
  return () => {
    drawStrictness(review);
    if (!byId("stages").hidden) drawStage(review);
  };
}
