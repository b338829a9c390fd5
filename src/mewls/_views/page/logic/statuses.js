// Each reading's status, at any strictness and after the user's decisions. The numbers are those of status.py.

export const [GOOD, SUSPECT, STUCK, OUTLIER, INVALID, KEPT, REJECTED, MISSING, UNUSED] = Array(9).keys();

export const isDecided = (status) => status === KEPT || status === REJECTED;
export const isNotable = (status) => status !== GOOD && status < MISSING;

/** The statuses that the command gives with the tolerance at this `step`. */
export function verdictAt(channel, fit, step) {
  const statuses = Uint8Array.from(channel.status);
  if (step === fit.step) return statuses;
  statuses.forEach((status, row) => {
    if (status !== GOOD && status !== SUSPECT && status !== OUTLIER) return;
    if (channel.firstStep[row] <= step) statuses[row] = OUTLIER;
    else if (status === OUTLIER) statuses[row] = fit.sparedStatus;
  });
  return statuses;
}

export function countStatuses(statuses) {
  const counts = Array(UNUSED + 1).fill(0);
  for (const status of statuses) counts[status]++;
  return counts;
}
