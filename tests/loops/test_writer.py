"""Each operation of the kernel's vectors against NumPy's, on the values where libraries differ."""

import ctypes
import itertools
import operator

import numpy as np
import pytest
from llvmlite import binding, ir

from levytab._input import formula
from levytab._loops.numba_engine import formulas, vectors
from levytab._loops.numba_engine.pointers import Pointer
from levytab._loops.numba_engine.shape import AVX2, AVX512, ONE_LANE
from levytab._loops.numba_engine.stages import INDEX
from levytab._loops.numba_engine.vectors import Vector, Writer

SIZES = [0, 1e-30, 0.3, 0.5, 1, 1.5, 2, 2.5, 3, 700.5, 1e30, np.inf]
FLOATS = [np.nan, *SIZES, *(-float(size) for size in SIZES)]
WORD = ir.IntType(64)
COMPARISONS = operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge
BITWISE = operator.and_, operator.or_, operator.xor
SUMS = operator.add, operator.sub, operator.mul
each_float = pytest.mark.parametrize("dtype", [np.float32, np.float64])
INTEGERS = [np.int32, np.uint32, np.int64, np.uint64]


def awkward(dtype):
    kind = np.dtype(dtype).kind
    if kind in "fb":
        return np.array(FLOATS if kind == "f" else [False, True], dtype)
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    return np.array([least, 0, 1, 2, 31, most // 2 + 1, most, *[-1, -2] * (kind == "i")], dtype)


def combinations(*axes):
    return [axis.ravel() for axis in np.meshgrid(*axes)]


def in_memory(dtype):
    """A truth is kept as 32 equal bits."""
    return np.int32 if dtype == np.bool_ else dtype


def compiled(module):
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    machine = binding.Target.from_default_triple().create_target_machine(opt=0)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


def by_the_writer(rule, arrays, width=8):
    """`rule(xp, *arrays)`, by a function that takes the addresses of the result and the arrays."""
    module, size = ir.Module(), arrays[0].size
    kind = ir.FunctionType(ir.VoidType(), [WORD] * (1 + len(arrays)))
    function = ir.Function(module, kind, "rule")
    shape = {1: ONE_LANE, 8: AVX2, 16: AVX512}[width]
    xp = Writer(function, shape, INDEX(shape.lanes))

    def at(address, dtype):
        entry = xp.type(in_memory(dtype))
        return Vector(xp, Pointer.from_integer(xp.builder, address, entry), dtype)

    result = rule(xp, *map(at, function.args[1:], (array.dtype for array in arrays)))
    xp.assign(at(function.args[0], result.dtype), result)
    xp.end_stage()
    xp.builder.ret_void()

    engine, padded = compiled(module), size + shape.lanes
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * len(function.args))
    call = prototype(engine.get_function_address("rule"))
    given = [np.resize(-a.astype(np.int32) if a.dtype == bool else a, padded) for a in arrays]
    found = np.zeros(padded, in_memory(result.dtype))
    for first in range(0, size, shape.lanes):
        call(*(array[first:].ctypes.data for array in (found, *given)))
    return found[:size].astype(result.dtype)


def assert_as_numpy(rule, arrays, *, reference=None, ulps=0, signed_zeros=True, width=8):
    with np.errstate(all="ignore"):
        expected = (reference or rule)(np, *arrays)
    found = by_the_writer(rule, arrays, width)
    np.testing.assert_array_equal(found.dtype, expected.dtype)
    if ulps:
        np.testing.assert_allclose(found, expected, rtol=ulps * np.finfo(found.dtype).eps)
    else:
        np.testing.assert_array_equal(found, expected)
    if signed_zeros and found.dtype.kind == "f":
        zero = expected == 0
        np.testing.assert_array_equal(np.signbit(found[zero]), np.signbit(expected[zero]))


def named(name):
    return lambda xp, *operands: getattr(xp, name)(*operands)


def plain(operation):
    return lambda _, *operands: operation(*operands)


@each_float
@pytest.mark.parametrize("name", [*vectors._INSTRUCTIONS, *vectors._IN_C, "sign"])
def test_functions(name, dtype):
    """NumPy's own vector routines are good to 4 units in the last place."""
    arrays = combinations(*[awkward(dtype)] * getattr(np, name).nin)
    assert_as_numpy(named(name), arrays, ulps=4 * (name in vectors._IN_C))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, *INTEGERS, bool])
def test_operators(dtype):
    binary, unary = {
        "f": ([*SUMS, operator.truediv, operator.mod], [operator.neg]),
        "i": ([*SUMS, *BITWISE], [operator.neg, operator.invert]),
        "u": ([*SUMS, *BITWISE], [operator.invert]),
        "b": ([operator.mul, *BITWISE], [operator.invert]),
    }[np.dtype(dtype).kind]
    for operation in *binary, *COMPARISONS:
        assert_as_numpy(plain(operation), combinations(awkward(dtype), awkward(dtype)))
    for operation in unary:
        assert_as_numpy(plain(operation), [awkward(dtype)])


@pytest.mark.parametrize("dtype", INTEGERS)
def test_shifts(dtype):
    arrays = combinations(awkward(dtype), np.arange(np.iinfo(dtype).bits, dtype=dtype))
    for operation in operator.lshift, operator.rshift:
        assert_as_numpy(plain(operation), arrays)


@pytest.mark.parametrize("width", [1, 8, 16])
def test_promotion_and_plain_numbers(width):
    arrays = combinations(awkward(np.float32), awkward(np.int32), awkward(bool))
    for rule in (
        lambda xp, x, n, truth: 2 - x,
        lambda xp, x, n, truth: 0.1 / x,
        lambda xp, x, n, truth: x % -2,
        lambda xp, x, n, truth: np.float64(0.1) * x,
        lambda xp, x, n, truth: x + n,
        lambda xp, x, n, truth: n * 0.5,
        lambda xp, x, n, truth: n + truth,
        lambda xp, x, n, truth: n < n.view(np.uint32),
        lambda xp, x, n, truth: x.view(np.int32),
        lambda xp, x, n, truth: xp.zeros_like(x, np.int64),
        lambda xp, x, n, truth: xp.where(truth, x, 0),
        lambda xp, x, n, truth: xp.where(x, n, 0.5),
    ):
        assert_as_numpy(rule, arrays, width=width)


@pytest.mark.parametrize("old", [np.float32, np.float64, *INTEGERS, bool])
def test_conversions(old):
    """NumPy leaves open what a float becomes that does not fit the integer."""
    for new in np.float32, np.float64, *INTEGERS, bool:
        values = awkward(old)
        if values.dtype.kind == "f" and new in INTEGERS:
            values = np.append(values, old(0.75 * np.iinfo(new).max))
            values = values[(values > np.iinfo(new).min - 1) & (values < np.iinfo(new).max)]
        assert_as_numpy(lambda _, x, new=new: x.astype(new), [values])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, *INTEGERS])
def test_a_value_within_limits(dtype):
    """NumPy leaves open which of 0 and −0 is the smaller."""
    values = awkward(dtype)
    limits = values[~np.isnan(values)]
    for name in "minimum", "maximum":
        assert_as_numpy(named(name), combinations(values, limits), signed_zeros=False)
        assert_as_numpy(lambda xp, x, name=name: getattr(xp, name)(1, x), [values])
    assert_as_numpy(named("clip"), combinations(values, limits, limits), signed_zeros=False)


@each_float
@pytest.mark.parametrize("name", ["minimum", "maximum"])
def test_a_nan_limit_is_no_limit(name, dtype):
    arrays = combinations(awkward(dtype), np.array([np.nan], dtype))
    assert_as_numpy(named(name), arrays, reference=lambda _, x, limit: x)


@pytest.mark.parametrize("name", formula.ARGUMENTS)
def test_the_steps_of_a_formula(name):
    def step(xp, *operands):
        return (formulas._OWN.get(name) or getattr(xp, name))(*operands)

    arrays = combinations(*[awkward(float)] * formula.ARGUMENTS[name])
    zeros = name not in ("minimum", "maximum")
    assert_as_numpy(
        step, arrays, reference=named(name), ulps=4 * (name in vectors._IN_C), signed_zeros=zeros
    )


@pytest.mark.parametrize("name", ["isnan", "round", "fmin", "exit"])
def test_an_unknown_function_is_refused(name):
    with pytest.raises(AttributeError, match=f"no xp.{name}"):
        by_the_writer(named(name), [awkward(float)])


def test_a_type_that_an_operation_would_get_wrong_is_refused():
    for rule, dtype in itertools.chain(
        itertools.product(map(named, ["abs", "sqrt", "exp", "sign"]), [np.int32]),
        [(lambda _, n: n / n, np.int32), (lambda _, n: n % 3, np.int64)],
        [(lambda _, a: a + a, bool), (lambda _, a: -a, bool), (lambda _, x: x & x, float)],
    ):
        with pytest.raises(TypeError, match="the kernel has no"):
            by_the_writer(rule, [awkward(dtype)])
