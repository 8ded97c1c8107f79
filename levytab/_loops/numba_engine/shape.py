"""How the kernel's loops are cut to fit a CPU. The shape changes the speed, and no bit."""

from typing import NamedTuple

import numba
from llvmlite import binding

_GROUPS = 8  # enough for the waits of their loads to overlap; more would crowd the first cache
# A longer stage would spill its values and constants, and a shorter one stores more of them.
_OPERATIONS_A_REGISTER = 2.2
_ROOMY = 32  # registers, which hold the columns of a row beside the constants of the work on them


class Shape(NamedTuple):
    width: int  # lanes of a group, which fills a register with float32
    lanes: int  # at most
    longest: int  # operations in a stage
    holds_rows: bool  # whether a stage goes on after it has loaded whole rows

    @classmethod
    def for_registers(cls, bits: int, count: int) -> "Shape":
        width = bits // 32
        return cls(width, _GROUPS * width, int(_OPERATIONS_A_REGISTER * count), count >= _ROOMY)


ONE_LANE = Shape(1, 1, 0, True)
AVX512, AVX2 = Shape.for_registers(512, 32), Shape.for_registers(256, 16)


def of_this_cpu() -> Shape:
    """ARM's 32 registers of 128 bits work in pairs, as those of AVX2. So do all other CPUs'."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = "" if numba.config.CPU_NAME else binding.get_host_cpu_features().flatten()
    return AVX512 if "+avx512f" in features.split(",") and numba.config.ENABLE_AVX else AVX2
