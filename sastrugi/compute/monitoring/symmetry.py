"""The lag about which a station's stacks are symmetric, which is the error of its clock.

Only the surface waves of the two sides are compared. The lags between them do not count, since any
one wave packet is symmetric about its own middle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sastrugi.compute.monitoring.surface_waves import SurfaceWaves

# Lags are compared this many times in each period, which is enough for the product of two waves.
_LAGS_PER_PERIOD = 4
# The correlation of its two sides above which a stack has a wave on both. Empirical: less admits
# one-sided stacks, and more leaves too few partners.
_CLEAR_SYMMETRY = 0.4
# Their product must also be this many times what a wave on one side and noise on the other give.
# Chance reaches three or so, since hundreds of centres are tried.
_CLEAR_SIGMAS = 4
# The variance of that product over the wave's energy. A real trace has twice the power of its
# positive frequencies, and in a band the lags of about one period are alike.
_CHANCE_VARIANCE = 2 * _LAGS_PER_PERIOD
# Only guards a division by zero.
_TINY = 1e-30


@dataclass(frozen=True)
class Symmetry:
    """How well the two sides of each partner's stack match about each of `centres_s`.

    `products` are the sums of one side times the other, and `norms` what those would be for sides
    of one shape. `chances` are the products' variances if the weaker side is noise. All are
    (partners, bands, centres), in units of each band's noise.
    """

    centres_s: np.ndarray
    products: np.ndarray
    norms: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(
        cls, stacks: np.ndarray, waves: list[SurfaceWaves], steps: np.ndarray, steps_per_sample: int
    ) -> Symmetry:
        """From the spectra `stacks`, (partners, frequencies), about centres of so many `steps`."""
        sums = np.array(
            [
                _mirror_sums(stack, partner_waves, steps, steps_per_sample)
                for stack, partner_waves in zip(stacks, waves, strict=True)
            ]
        )
        step_s = waves[0].bands.delta_s / steps_per_sample
        return cls(steps * step_s, *np.moveaxis(sums, 2, 0))

    @property
    def correlations(self) -> np.ndarray:
        """(partners, centres): the correlation of the two sides, from -1 to 1."""
        return np.asarray(self.products.sum(axis=1) / (self.norms.sum(axis=1) + _TINY))

    @property
    def common_s(self) -> float:
        """The centre that suits all partners best."""
        return float(self.centres_s[np.argmax(self.correlations.sum(axis=0))])

    def at(self, centre_s: float) -> np.ndarray:
        """Each partner's correlation about the nearest centre."""
        return self.correlations[:, self._index(centre_s)]

    def partner_centres_s(self, reach_s: float) -> np.ndarray:
        """Each partner's best centre within `reach_s` of the common one.

        It is positive for a clock that is ahead, and NaN without a clear wave on both sides.
        """
        is_near = np.abs(self.centres_s - self.common_s) <= reach_s
        near = self.correlations[:, is_near]
        peaks = np.argmax(near, axis=1)
        is_inside = (peaks > 0) & (peaks < near.shape[1] - 1)
        sigmas = self.products.sum(axis=1) / np.sqrt(self.chances.sum(axis=1) + _TINY)
        is_clear = (near.max(axis=1) > _CLEAR_SYMMETRY) & (
            sigmas[:, is_near].max(axis=1) > _CLEAR_SIGMAS
        )
        return np.where(is_clear & is_inside, self.centres_s[is_near][peaks], np.nan)

    def bands_prefer(self, centre_s: float) -> bool:
        """Whether the centre is better than lag 0, whichever band is left out."""
        both = [self._index(centre_s), self._index(0)]
        products, norms = self.products[..., both], self.norms[..., both]
        other_products = products.sum(axis=1, keepdims=True) - products
        other_norms = norms.sum(axis=1, keepdims=True) - norms
        about_centre, about_zero = (other_products / (other_norms + _TINY)).mean(axis=0).T
        return bool((about_centre > about_zero).all())

    def _index(self, centre_s: float) -> int:
        return int(np.argmin(np.abs(self.centres_s - centre_s)))


def _mirror_sums(
    stack: np.ndarray, waves: SurfaceWaves, steps: np.ndarray, steps_per_sample: int
) -> np.ndarray:
    """One partner's products, norms and chances, as (bands, 3, centres)."""
    bands = waves.bands
    step_s = bands.delta_s / steps_per_sample
    traces = fft.irfft(bands.gains * stack, steps_per_sample * bands.size) * steps_per_sample
    traces /= np.sqrt(waves.noise_powers(stack))[:, None]
    first_s, last_s = waves.arrivals_s
    # Later lags would come round to the other side.
    last_s = min(last_s, bands.lags_s.max() - steps.max() * step_s)
    sums = []
    for trace, period_s in zip(traces, bands.periods_s, strict=True):
        lags = np.round(np.arange(first_s, last_s, period_s / _LAGS_PER_PERIOD) / step_s)
        later = trace[steps[:, None] + lags.astype(int)]
        earlier = trace[steps[:, None] - lags.astype(int)]
        energies = np.array([np.einsum("cl,cl->c", side, side) for side in (later, earlier)])
        norms, chances = np.sqrt(energies.prod(axis=0)), _CHANCE_VARIANCE * energies.max(axis=0)
        sums.append([np.einsum("cl,cl->c", later, earlier), norms, chances])
    return np.array(sums)
