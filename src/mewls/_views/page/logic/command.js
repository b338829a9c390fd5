// The flags and the command that give the page's result.

const toleranceText = (tolerance) => (tolerance < 1e-3 ? tolerance.toExponential() : String(tolerance));

/** One flag if all the fits are at one step, else one for each. */
export function toleranceFlags(data, steps) {
  const flag = (step, prefix = "") => `--outlier-tol ${prefix}${toleranceText(data.tolerances[step])}`;
  if (steps.every((step) => step === steps[0])) return flag(steps[0]);
  const prefixes = data.review?.command.tolerance_prefixes ?? {};
  return data.fits
    .map(({ name }, fit) =>
      steps[fit] === data.defaultStep ? "" : flag(steps[fit], prefixes[name] ?? `${name}=`),
    )
    .filter(Boolean)
    .join(" ");
}

export function commandToRepeat(data, steps, hasDecisions) {
  const { without_review: base, decisions_flag: decisionsFlag } = data.review.command;
  const isDefault = steps.every((step) => step === data.defaultStep);
  return [base, !isDefault && toleranceFlags(data, steps), hasDecisions && decisionsFlag]
    .filter(Boolean)
    .join(" ");
}
