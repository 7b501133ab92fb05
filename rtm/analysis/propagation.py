"""Errors that steps make, carried to the stored times by the linearised equation.

A mean b follows b' = Jb, and a covariance follows C' = JC + CJᵀ. The states are in blocks that do not interact: one of
them all, or in a large model one for each. So J is by (block, i, j), and a mean is a column, by (block, i, 1).
"""

import numpy as np


class Propagator:
    """Carries errors on a grid of `steps` steps of size h, with `times` intervals between its stored times.

    `slopes` has J for each of some equal shares of those intervals.
    """

    def __init__(self, slopes: np.ndarray, h: float, steps: int, times: int) -> None:
        self.times, self.length = times, steps // times
        self.share = np.arange(times) * len(slopes) // times  # of each interval
        # exp(hJ) by squaring, from a step so short that Euler's is exact. The identity is kept apart, to lose no digit.
        halvings = np.finfo(float).nmant
        growth = np.ldexp(h * slopes, -halvings)
        self.powers = []  # exp(2^k·hJ)
        for k in range(-halvings, self.length.bit_length()):
            if k >= 0:
                self.powers.append(np.eye(slopes.shape[-1]) + growth)
            growth = 2 * growth + growth @ growth

    def at_stored_times(self, first: np.ndarray, count: np.ndarray, errors: np.ndarray, is_mean: bool) -> np.ndarray:
        """The total error at each stored time, by (time, case, block, i, j).

        Row r of `errors` is by (case, block, i, j), and is made in each of count[r] steps from first[r] on. Those steps
        lie between the same two stored times. An error counts from its step's start, so a stiff state forgets it.
        """

        def moved(flow: np.ndarray, error: np.ndarray) -> np.ndarray:
            flow = flow[..., None, :, :, :]
            return flow @ error if is_mean else flow @ error @ flow.swapaxes(-1, -2)

        out = np.zeros((self.times + 1, *errors.shape[1:]))
        if not (made := errors.any(axis=tuple(range(1, errors.ndim)))).any():
            return out
        first, count, run = first[made], count[made], errors[made]
        interval = first // self.length
        share, lag = self.share[interval], (interval + 1) * self.length - (first + count - 1)
        total = np.zeros_like(run)
        for k, power in enumerate(self.powers[: int(count.max()).bit_length()]):  # `run` is the sum over 2^k steps
            rows = count >> k & 1 == 1
            total[rows] = run[rows] + moved(power[share[rows]], total[rows])
            run = run + moved(power[share], run)
        across = np.broadcast_to(np.eye(errors.shape[-2]), self.powers[0].shape)
        for k, power in enumerate(self.powers):
            rows = lag >> k & 1 == 1
            total[rows] = moved(power[share[rows]], total[rows])
            if self.length >> k & 1:
                across = power @ across
        np.add.at(out, interval + 1, total)
        for k in range(interval.min() + 1, self.times):
            out[k + 1] += moved(across[self.share[k]], out[k])
        return out
