"""How hard it is for the noise to carry a walker against the force, roughly and in e-folds.

A walker either *creeps* uphill by the Gaussian part and the short jumps, with a chance that falls
exponentially along the way, or *leaps* over the whole slope. The likelier of the two sets the depth
of a well. These estimates choose scales and meshes, and never enter an answer.
"""

import numpy as np

from levytab._checks import Array
from levytab._process.noise import Noise

_LENGTHS = np.geomspace(1e-60, 1e60, 241)
_SMALLEST = 1e-300


def steepness(noise: Noise, force: Array) -> Array:
    """The e-folds of creeping in a unit of length. For Brownian motion it is |force| / D.

    It is 0 for a noise that cannot creep, whose short jumps are slower than any force.
    """
    speeds = _LENGTHS * noise.rate(_LENGTHS) / 2
    falling = np.append(speeds[1:] < 0.999 * speeds[:-1], False)  # beyond rounding, for mu = 1
    if not falling.any():
        return np.zeros(np.shape(force))
    lengths, speeds = _LENGTHS[falling], np.minimum.accumulate(speeds[falling])
    log_force = np.log(np.abs(force) + _SMALLEST)
    return np.exp(-np.interp(-log_force, -np.log(speeds), np.log(lengths)))


def leap(noise: Noise, way: Array, force: Array) -> Array:
    """The e-folds by which leaping over a signed `way` is slower than sliding back by `force`."""
    length = np.abs(way) + _SMALLEST
    jumps = np.maximum(2 * length / noise.eps2, 1)  # each is well below the longest
    with np.errstate(all="ignore"):
        rate = (1 + np.sign(way) * noise.beta) / 2 * noise.tail(length / jumps)
        found = jumps * np.log1p(jumps * np.abs(force) / length / rate)
    return np.where(rate > 0, found, np.inf)


def between(noise: Noise, x: Array, force: Array, marks: Array) -> tuple[Array, Array]:
    """Creeping and leaping from each of the sorted indices `marks` to the next, or back.

    The force is the mean in each step. A stretch is taken in its uphill direction. Where the
    force turns within it, the parts that run downhill count against creeping.
    """
    steps, kept = np.diff(x), slice(marks[0], marks[-1])

    def summed(slope: Array) -> Array:
        # One more term, so that a stretch may be empty even at the end.
        sums = np.add.reduceat(np.append((slope * steps)[kept], 0), marks[:-1] - marks[0])
        return np.where(np.diff(marks) > 0, sums, 0)

    lengths, work = np.diff(x[marks]), summed(force)
    creep = np.abs(summed(np.sign(force) * steepness(noise, force)))
    return creep, leap(noise, np.where(work > 0, -lengths, lengths), work / (lengths + _SMALLEST))
