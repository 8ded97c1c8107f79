"""Random words, and the float32 numbers that are made of them.

A walker's *stream* is SplitMix64 (Steele, Lea and Flood, OOPSLA 2014): a 64-bit counter that goes
up in steps of `STRIDE`, each of whose values `scrambled` turns into random bits.
"""

import math
from types import ModuleType
from typing import Generic

import numpy as np

from levytab._table.generic import Values
from levytab._table.stretch import MANTISSA

STRIDE = 0x9E3779B97F4A7C15
# Over all words w, (w, w · GOLDEN mod 2^32) is a Fibonacci-like lattice in the unit square. It
# fills the square more evenly than independent draws, so that one word serves for two choices.
GOLDEN = np.uint32(STRIDE >> 32)
_ROOT_HALF = 0x3F3504F3  # the bits of √½


def ahead(stream: Values, draws: Values | int, stride: int = STRIDE) -> Values:
    if isinstance(draws, int):
        return stream + np.uint64(draws * stride % 2**64)
    return stream + draws.astype(np.uint64) * np.uint64(stride % 2**64)


def scrambled(counter: Values) -> Values:
    bits = (counter ^ (counter >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


class Xoshiro(Generic[Values]):
    """xoshiro128+ (Blackman and Vigna, ACM Trans. Math. Softw. 47 (2021) 36), for one chunk.

    It is twice as cheap as the stream. Its lowest bits follow a linear rule, but only after 128 of
    them, and no chunk has so many events.
    """

    def __init__(self, state: tuple[Values, ...]) -> None:
        self.state: tuple[Values, ...] = state

    @classmethod
    def seeded(cls, stream: Values) -> "Xoshiro[Values]":
        """By two draws."""
        drawn = scrambled(stream), scrambled(ahead(stream, 1))
        return cls(tuple((bits >> half).astype(np.uint32) for bits in drawn for half in (0, 32)))

    def __call__(self) -> Values:
        a, b, c, d = self.state
        word, c, d = a + d, c ^ a, d ^ b
        self.state = a ^ d, b ^ c, c ^ (b << 9), d << 11 | d >> 21
        return word


def uniforms(stream: Values, count: int) -> list[Values]:
    """Each is a float64 strictly between 0 and 1, with 52 random bits."""
    drawn = (scrambled(ahead(stream, k)) >> 12 for k in range(count))
    return [(bits.astype(np.int64).astype(np.float64) + 0.5) * 2.0**-52 for bits in drawn]


def fraction(word: Values) -> Values:
    """A uint32 as a float32 strictly between 0 and 1, with all its bits where it is small."""
    return (word >> 1).view(np.int32).astype(np.float32) * (2.0**-31 - 2.0**-55) + 2.0**-32


def two_halves(word: Values) -> tuple[Values, Values]:
    """The low and the high 16 bits as float32, with a sign if the word's type has one."""
    low, high = (word << 16) >> 16, word >> 16
    return low.view(np.int32).astype(np.float32), high.view(np.int32).astype(np.float32)


def exponential(word: Values) -> Values:
    return minus_log(fraction(word))


def minus_log(value: Values) -> Values:
    """To 3e-7 for a positive float32, much faster than a logarithm that serves any float."""
    bits = value.view(np.int32)
    exponent = (bits - _ROOT_HALF) >> MANTISSA
    rest = (bits - (exponent << MANTISSA)).view(np.float32)  # between √½ and √2
    s = (1 - rest) / (1 + rest)
    q = s * s
    series = s * (2 + q * (2 / 3 + q * (2 / 5 + q * 0.2925)))  # 2 artanh(s); the last is fitted
    return series - exponent.astype(np.float32) * math.log(2)


def half_to_the(xp: ModuleType, power: Values) -> Values:
    """2^−power to 3e-7 in float32, and 0 from 2^−126 down."""
    power = xp.minimum(xp.maximum(power, -126), 126)
    whole = xp.floor(power + 0.5)
    s = (whole - power) * math.log(2)
    series = 1 + s * (1 + s * (1 / 2 + s * (1 / 6 + s * (1 / 24 + s * (0.008367 + s * 0.001392)))))
    scaled = series.view(np.int32) - (whole.astype(np.int32) << MANTISSA)
    return xp.where(power < 126, scaled.view(np.float32), 0)
