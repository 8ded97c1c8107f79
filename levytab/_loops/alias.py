"""Alias tables (Walker, ACM Trans. Math. Softw. 3 (1977) 253), for many laws at once.

The top bits of a random word choose one of a law's buckets. If the other bits lie below the
bucket's threshold, the outcome is the bucket's own; otherwise it is the bucket's alias.
"""

from types import ModuleType

import numpy as np

from levytab._checks import Array
from levytab._table.generic import Values


def bucket(law: Values, word: Values, bits: np.uint32) -> Values:
    return (law << bits) | (word >> (32 - bits))


def outcome(
    xp: ModuleType, bucket: Values, entry: Values, word: Values, bits: np.uint32
) -> tuple[Values, Values]:
    """From the bucket's `entry`. Also gives whether it is the bucket's own."""
    mask = (1 << bits) - 1
    own = word << bits < entry & ~mask
    return xp.where(own, bucket, entry) & mask, own


def tables(words: Array) -> Array:
    """The uint32 (threshold << bits) | alias of each bucket.

    `words` says, by law and by outcome, how many of the 2^32 words stand for it. There are 2^bits
    outcomes.
    """
    (laws, size), words = words.shape, words.ravel()
    bits = size.bit_length() - 1
    full = 2 ** (32 - bits)

    # The light outcomes are topped up in turn from the heavy ones. A heavy one that has given
    # too much is light from then on, and the next heavy one tops it up. Each law's shortfall
    # equals its surplus, so that running sums over all laws never pair two different ones.
    light, heavy = np.flatnonzero(words < full), np.flatnonzero(words > full)
    filled = np.append(0, np.cumsum(full - words[light]))
    given = np.cumsum(words[heavy] - full)
    threshold, alias = np.where(words < full, words, 0), np.arange(words.size)
    alias[light] = heavy[np.searchsorted(given, filled[:-1], "right")]
    short = filled[np.searchsorted(filled, given)] - given
    spent = np.flatnonzero(short)
    threshold[heavy[spent]], alias[heavy[spent]] = full - short[spent], heavy[spent + 1]
    return (threshold << bits | alias % size).astype(np.uint32).reshape(laws, size)
