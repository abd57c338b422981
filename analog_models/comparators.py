"""Comparators with offset, hysteresis, propagation delay and seeded noise."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..parts.model import COMPARATOR_DELAY_S

Floats = NDArray[np.float64]
Bits = NDArray[np.bool_]


class ComparatorBank:
    """Many comparators, evaluated together over a run of samples.

    An output rises as its input passes `threshold + offset` (upwards where `above`, else downwards),
    and falls once the input is back by `hysteresis`. `noise` is the r.m.s. added to each sample.
    An output follows `delay_s` after its input.
    """

    def __init__(
        self,
        threshold: ArrayLike,
        above: ArrayLike,
        *,
        offset: ArrayLike = 0.0,
        hysteresis: ArrayLike = 0.0,
        noise: ArrayLike = 0.0,
        delay_s: float = COMPARATOR_DELAY_S,
        seed: int = 0,
    ) -> None:
        self.threshold = np.atleast_1d(np.asarray(threshold, dtype=float) + np.asarray(offset, dtype=float))
        self.sign = np.where(above, 1.0, -1.0)
        self.hysteresis = np.asarray(hysteresis, dtype=float)
        self.noise = np.asarray(noise, dtype=float)
        self.delay_s = delay_s
        self.noisy = bool(self.noise.any())
        self._random = np.random.default_rng(seed)

    def decide(self, samples: Floats) -> tuple[Bits, Bits]:
        """Where each output is 1 whatever it was before, and where it keeps its value. No noise is added."""
        # Rounded, so that a cell at exactly 4.25 V is not above 4.25 V by an error of arithmetic.
        margin = np.round(self.sign * (samples - self.threshold), 9)
        rises = margin > 0
        return rises, ~rises & (margin > -self.hysteresis)

    def follow(self, samples: Floats, before: Bits) -> Bits:
        """The outputs for each row of `samples` (rows × comparators), given those before the first."""
        if self.noisy:
            samples = samples + self.noise * self._random.standard_normal(samples.shape)
        rises, undecided = self.decide(samples)
        if not undecided.any():
            return rises
        rows = np.arange(1, len(samples) + 1)[:, None]
        last_decided = np.maximum.accumulate(np.where(undecided, 0, rows), axis=0)
        return np.take_along_axis(np.vstack([before, rises]), last_decided, axis=0)
