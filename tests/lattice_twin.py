"""The sum over explanations by brute force: every sequence of moves, with dense matrices and no merging."""

from collections import defaultdict

import numpy as np
from scipy import stats
from scipy.linalg import expm

from mewls._automatic.verdict import moves
from mewls._automatic.verdict.lattice import JUMP_VARIANCE

CURVE, WITH_OFFSET = np.array([1.0, 0, 0, 1, 0, 0]), np.array([1.0, 0, 0, 1, 0, 1])


def dynamics(step, trend, wander, swell, memory):
    """The transition and the disturbances' covariance over a step, by Van Loan's method."""
    drift = np.zeros((6, 6))
    drift[0, 1] = drift[1, 2] = drift[3, 4] = 1
    drift[3, 3] = drift[4, 4] = -1 / memory
    blocks = expm(step * np.block([[-drift, np.diag([0, 0, trend, wander, swell, 0])], [0 * drift, drift.T]]))
    return blocks[6:, 6:].T, blocks[6:, 6:].T @ blocks[:6, 6:]


def fault_chances(step, values, noise, unit, strengths, prior):
    """Each row's posterior probability of being a fault, and the log-likelihood. The noise is even."""
    _, trend, wander, swell, memory, level, slope, turning, _ = strengths
    m, jump, totals = len(values), len(prior.bends), defaultdict(float)
    steps = [dynamics(max(h, 0), trend, wander, swell, memory) for h in step]
    student = stats.t(prior.tails)
    peak = student.pdf(0)

    def good_density(error, variance):
        variance = variance * prior.width
        return peak / variance**0.5 * (1 + error**2 / variance / prior.tails) ** (-(prior.tails + 1) / 2)

    def offset_density(offset, variance):  # the table of sizes is level, so a size is as likely as its double
        return np.exp(prior.sizes[0, 0]) / max(offset**2 + variance, 2**moves.FIRST_SIZE * unit) ** 0.5

    def observed(mean, covariance, design, i):
        gain = covariance @ design
        variance, error = design @ gain + noise, values[i] - design @ mean
        return mean + gain * error / variance, covariance - np.outer(gain, gain) / variance, error, variance

    def bent(covariance, regime, h):
        covariance = covariance.copy()
        covariance[:2, :2] += prior.bends[regime] * unit * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        return covariance

    def explain(i, mean, covariance, weight, faults, regime, run, drift, last_jump):
        """`run` counts the rows at a fault's offset, whose density `weight` does not hold yet."""
        if i == m:
            totals[faults] += weight * (offset_density(mean[5], covariance[5, 5]) if run else 1)
            return
        h, same, fault = max(step[i], 0), 0.0, prior.fault[i]
        mean, covariance = steps[i][0] @ mean, steps[i][0] @ covariance @ steps[i][0].T + steps[i][1]
        if run:
            clearness = (mean[5] ** 2 + covariance[5, 5]) / (
                moves.CLEAR**2 * unit + moves.CLEAR_OF_DRIFT**2 * drift
            )
            same = (prior.persistence if run == 1 else 1 - moves.ENDING / (run + 1)) / (1 + clearness**-2)
            fault = max(fault, prior.again)
        closed = offset_density(mean[5], covariance[5, 5]) if run else 1
        good = weight * (1 - same) * (1 - fault)

        for target in range(jump):
            switch = np.exp(prior.switches[regime, target])
            switch *= moves.ROUGH_START if i == 0 and target else 1
            new, spread, error, variance = observed(mean, bent(covariance, target, h), CURVE, i)
            chance = good * switch * good_density(error, variance)
            chance *= offset_density(new[5], spread[5, 5]) if run else 1
            explain(i + 1, new, spread, chance, (*faults, False), target, 0, 0.0, last_jump)
            if run:
                new, spread, error, variance = observed(mean, bent(covariance, target, h), WITH_OFFSET, i)
                chance = weight * same * switch * good_density(error, variance)
                explain(
                    i + 1,
                    new,
                    spread,
                    chance,
                    (*faults, True),
                    target,
                    run + 1,
                    drift + variance - noise,
                    last_jump,
                )

        *_, error, variance = observed(mean, covariance, CURVE, i)
        if i and error**2 > moves.LEAST_JUMP**2 * variance:
            onward, since = error * last_jump[0], i - last_jump[1] - 1
            chance = np.exp(prior.switches[0, jump])
            if min(i, m - i) < moves.SHORT_RUN or (onward < 0 and since < moves.SHORT_RUN):
                chance *= moves.UNCONFIRMED
            chance = moves.RAMP if onward > 0 and since == 0 else chance
            chance /= moves.JUMP_SCALES * (error**2 + moves.LEAST_JUMP**2 * variance) ** 0.5
            first = np.eye(6)[0]
            new, spread, *_ = observed(
                mean + error * first, covariance + JUMP_VARIANCE * unit * np.diag(first), CURVE, i
            )
            explain(i + 1, new, spread, good * closed * chance, (*faults, False), jump, 0, 0.0, (error, i))

        regime = regime % jump
        covariance = bent(covariance, regime, h)
        *_, error, variance = observed(mean, covariance, CURVE, i)
        chance = weight * closed * (1 - same) * fault
        if run:
            square = error**2 + moves.LEAST_JUMP**2 * variance
            alike = stats.cauchy.pdf(np.log(square / (mean[5] ** 2 + variance)) / 2) / square**0.5
            chance *= (1 + 2 * (error * mean[5] > 0) * alike / offset_density(error, variance)) / 3
        mean = np.append(mean[:5], error)
        covariance[5], covariance[:, 5] = [-(covariance @ CURVE)] * 2
        covariance[5, 5] = variance
        explain(i + 1, mean, covariance, chance, (*faults, True), regime, 1, 0.0, last_jump)

    start = np.diag(
        [level, slope, trend * turning, wander * memory / 2 + swell * memory**3 / 4, swell * memory / 2, 0]
    )
    start[3, 4] = start[4, 3] = swell * memory**2 / 4
    explain(0, np.zeros(6), start, 1.0, (), 0, 0, 0.0, (0.0, 0))
    total = sum(totals.values())
    return sum(np.array(faults) * weight for faults, weight in totals.items()) / total, np.log(total)
