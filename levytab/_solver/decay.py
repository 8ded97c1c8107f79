"""The rate at which the last walkers leave a chain, which is its least eigenvalue.

Under a strong drift the eigenvectors span many powers of ten, and a general method returns
rounding. Inverse iteration only adds positive terms. Its shift rises towards the rate from below,
by the bound of Collatz and Wielandt, as in Noda's iteration.
"""

import numpy as np

from levytab._solver.chain import Chain, Resolvent

_CONVERGED = 1e-10
_STEPS_A_SHIFT, _MOST_SHIFTS = 12, 60
_FELT = 1e-9  # of the largest product of the two eigenvectors; the bound is taken where it is more
_SAFE = 0.9  # of the way to the bound, since the rates of a high-order scheme are not all positive


def decay_rate(chain: Chain, inverse: Resolvent) -> float:
    """NaN if it does not converge, as where walkers only ever move one way."""
    left, right, shift, rate = np.ones(chain.size), np.ones(chain.size), 0.0, np.nan
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SHIFTS):
            for _ in range(_STEPS_A_SHIFT):
                image, left = inverse.backward(right), inverse.forward(left)
                left, ratios = left / np.abs(left).max(), right / image
                before, rate = rate, shift + (left @ right) / (left @ image)
                right = image / np.abs(image).max()
                weights = left * right
                ratios = ratios[np.abs(weights) > _FELT * np.abs(weights).max()]
                if not (ratios.size and np.isfinite(rate)):
                    return np.nan
                if abs(rate - before) < _CONVERGED * rate and np.ptp(ratios) < 1e-3 * rate:
                    return float(rate)
            shift += _SAFE * max(ratios.min(), 0)
            inverse = chain.resolvent(-shift)
    return np.nan
