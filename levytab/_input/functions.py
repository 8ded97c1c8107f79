"""A user's function, made to take NumPy arrays of any shape and to give float64."""

import contextlib
import functools
import inspect
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._input import formula
from levytab._input.params import NO_PARAMS, Params, refuse_unused

_JAX_SIZES = (1024, 32_768)  # JAX compiles anew for each shape, so it is shown only these


def name_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    return "function" if name == "<lambda>" else name


def of(source: Any, name: str, variables: str, params: Params) -> tuple[Callable[..., Array], str]:
    """A formula or a function, ready for arrays, and the text that stands for it in a label."""
    if isinstance(source, str):
        return formula.parse(source, tuple(variables), params), source
    return vectorised(source, name, variables, params), name_of(source)


def vectorised(
    given: Callable[..., Any], name: str, variables: str = "x", params: Params = NO_PARAMS
) -> Callable[..., Array]:
    """It may be written for scalars, or with jax.numpy. `variables` has a letter for each."""
    if not callable(given):
        raise TypeError(f"{name} is {given!r:.60}, which is not a function; give one")
    function = functools.partial(given, **params) if params else given

    def one_by_one(*arrays: Array) -> Array:
        return np.fromiter(map(scalar, *(a.tolist() for a in arrays)), float, arrays[0].size)

    def scalar(*point: float) -> Any:
        try:
            return function(*point)
        except (ArithmeticError, ValueError):  # where NumPy would have returned NaN or inf
            return np.nan

    def tried(candidate: Callable[..., Any]) -> Any:
        with contextlib.suppress(Exception):
            result = candidate(*(p.copy() for p in probe))
            return result if np.shape(result) == probe[0].shape else None
        return None

    probe = [np.array([-0.71, 0.33, 0.52, 1.37])] * len(variables)
    with np.errstate(all="ignore"), _in_float64():
        evaluate, result = function, tried(function)
        try:
            if result is None and _is_jax(scalar(*(p[1] for p in probe))):
                evaluate = sys.modules["jax"].vmap(function)
                result = tried(evaluate)
            if result is None:
                evaluate, result = one_by_one, one_by_one(*probe)
            if np.iscomplexobj(result):
                raise TypeError("it returned complex values")
        except Exception as error:
            _check_arguments(given, name, variables, params)
            raise TypeError(
                f"{name} failed on arrays and on single numbers ({error!r}); write it to take "
                f"{' and '.join(variables)} and return one real number per point"
            ) from error
    if _is_jax(result):
        evaluate = _in_few_shapes(evaluate)

    one_at_a_time = threading.RLock()  # it may not be safe in several threads

    def on_arrays(*arguments: Array) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        if arrays[0].size == 0:  # many functions refuse an empty array
            return np.empty(arrays[0].shape)
        with one_at_a_time, _in_float64():
            values = evaluate(*(a.flatten() for a in arrays))
        return np.asarray(values, dtype=float).reshape(arrays[0].shape)

    return on_arrays


def _check_arguments(
    function: Callable[..., Any], name: str, variables: str, params: Params
) -> None:
    """Say so if a function has failed because its arguments are not the variables and `params`."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # many built-in functions have no signature
        return
    further = arguments[len(variables) :]
    named = {a.name: a for a in further if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}
    if all(a.kind != a.VAR_KEYWORD for a in arguments) and len(arguments) >= len(variables):
        user = f"{name}, which takes no such keyword after {' and '.join(variables)}"
        refuse_unused((own for own in params if own not in named), user)
    for own, argument in named.items():
        if argument.default is argument.empty and own == "t" and "t" not in variables:
            raise TypeError(f"{name} takes a t, but has no span of time; {formula.NEEDS_A_SPAN}")
        if argument.default is argument.empty and own not in params:
            raise TypeError(
                f"{name} takes the argument {own!r} after {' and '.join(variables)}; give its "
                f"value, as in params={{{own!r}: 1}}"
            )


def _in_float64() -> contextlib.AbstractContextManager[Any]:
    jax = sys.modules.get("jax")
    return jax.enable_x64(True) if hasattr(jax, "Array") and jax else contextlib.nullcontext()


def _is_jax(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("jax"), "Array", ()))


def _in_few_shapes(function: Callable[..., Any]) -> Callable[..., Array]:
    def in_pieces(*arrays: Array) -> Array:
        result = np.empty(arrays[0].size)
        for first in range(0, result.size, _JAX_SIZES[1]):
            part = slice(first, first + _JAX_SIZES[1])
            count = result[part].size
            size = _JAX_SIZES[count > _JAX_SIZES[0]]
            padded = (np.append(a[part], np.full(size - count, a[first])) for a in arrays)
            result[part] = np.asarray(function(*padded))[:count]
        return result

    return in_pieces
