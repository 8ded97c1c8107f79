"""Computes cells, in this process or in a worker."""

import contextlib
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from levytab._checks import Array
from levytab._errors import Refusal
from levytab._runs.workers import check_version
from levytab._sweeps import conditions
from levytab._sweeps.grid import Grid

UNNAMED = "value"  # of a result that is not a dict


class Outcome(NamedTuple):
    cell: int
    values: dict[str, Array]  # empty if the cell was refused
    refusal: str
    warning: str  # one to a line


class Task(NamedTuple):
    cells: list[int]
    seconds: float  # after which no further cell is begun
    cores: int  # that one cell may use


class Reply(NamedTuple):
    outcomes: list[Outcome]  # of the task's first cells
    error: "Exception | SentError | None"  # that the next cell raised


@dataclass(frozen=True, eq=False)
class Work:
    function: Callable[..., Any]
    model: Any
    grid: Grid

    def check_models(self) -> None:
        """Find a value that the model rejects. Warnings and refusals are left to the cells."""
        with conditions.for_cells(), conditions.for_one_cell(1):
            for cell in range(self.grid.size):
                try:
                    self.model.replace(**self.grid.parameters(cell))
                except Refusal:
                    continue
                except Exception as error:
                    error.add_note(f"in the sweep's cell {self.grid.name(cell)}; no cell has run")
                    raise

    def outcome(self, cell: int, cores: int) -> Outcome:
        """Within `conditions.for_cells`."""
        seed = {} if self.grid.seed is None else {"seed": self.grid.seed_of(cell)}
        values, refusal = {}, ""
        with conditions.for_one_cell(cores) as heard:
            try:
                model = self.model.replace(**self.grid.parameters(cell))
                values = _named_arrays(self.function(model, **seed))
            except Refusal as error:
                refusal = f"{type(error).__name__}: {error}"
            except Exception as error:
                error.add_note(f"in the sweep's cell {self.grid.name(cell)}")
                raise
        return Outcome(cell, values, refusal, "\n".join(heard))

    def do(self, task: Task) -> Reply:
        outcomes = []
        with conditions.for_cells():
            until = time.monotonic() + task.seconds
            for cell in task.cells:
                try:
                    outcomes.append(self.outcome(cell, task.cores))
                except Exception as error:
                    return Reply(outcomes, error)
                if time.monotonic() > until:
                    break
        return Reply(outcomes, None)

    def packed(self) -> bytes:
        """With the code of lambdas, and of functions from a notebook or a script."""
        try:
            return cloudpickle.dumps(self)
        except Exception as error:
            raise TypeError(
                f"the function or the model cannot be sent to another process ({error}); open "
                "files and the like inside the function, or give executor=ThreadPoolExecutor()"
            ) from error


def do_remotely(version: str, packed: bytes, task: Task) -> Reply:
    check_version(version)
    try:
        with conditions.for_cells():
            with conditions.for_one_cell(1):  # the model has warned already, where it was made
                work = pickle.loads(packed)
            outcomes, failure = work.do(task)
    except Exception as error:
        error.add_note("while a worker loaded the sweep's function and model")
        outcomes, failure = [], error
    return Reply(outcomes, None if failure is None else SentError.of(failure))


class SentError(NamedTuple):
    """An exception on its way from a worker. Not every one survives pickling."""

    pickled: bytes
    summary: str
    notes: list[str]
    trace: str

    @classmethod
    def of(cls, error: Exception) -> "SentError":
        pickled = b""
        with contextlib.suppress(Exception):
            pickled = cloudpickle.dumps(error)
        summary, trace = f"{type(error).__name__}: {error}", traceback.format_exception(error)
        return cls(pickled, summary, getattr(error, "__notes__", []), "".join(trace))

    def opened(self) -> Exception:
        try:
            error = pickle.loads(self.pickled)
        except Exception:
            error = RuntimeError(self.summary)
        error.__notes__ = self.notes
        error.__cause__ = RuntimeError(f"in the worker:\n{self.trace}")
        return error


def _named_arrays(result: Any) -> dict[str, Array]:
    if _is_labelled(result) and result.ndim == 1 and result.index.is_unique:
        result = result.to_dict() if result.index.inferred_type == "string" else result
    named = result if isinstance(result, Mapping) else {UNNAMED: result}
    if not named or not all(isinstance(name, str) for name in named):
        raise TypeError(
            f"the function returned a dict with the keys {list(named)!r:.60}; name each entry by "
            "a string, as in {'time': 1.5}"
        )
    return {name: _numbers(value) for name, value in named.items()}


def _is_labelled(value: Any) -> bool:
    """Whether it is from pandas, with other labels than 0, 1, 2 and so on."""
    pandas = sys.modules.get("pandas")
    # Another thread may be importing it, so that it has no classes yet.
    kinds = tuple(getattr(pandas, name, ()) for name in ("Series", "DataFrame"))
    table: Any = value
    return isinstance(value, kinds) and any(list(a) != list(range(len(a))) for a in table.axes)


def _numbers(value: Any) -> Array:
    """A copy of a type that can hold NaN."""
    if _is_labelled(value):
        raise TypeError(
            f"the function returned a {type(value).__name__} whose labels would be lost; return a "
            "dict or one Series with distinct names, or use .to_numpy() if the order is fixed"
        )
    with contextlib.suppress(ValueError, TypeError):
        array = np.asarray(value)
        if array.dtype.kind in "biufc":
            array = array.astype(complex if array.dtype.kind == "c" else float)
            return np.where(value.mask, np.nan, array) if np.ma.isMaskedArray(value) else array
    what = "None" if value is None else f"a {type(value).__name__}"
    raise TypeError(
        f"the function returned {what}, which is no number or array of numbers; return those, "
        "such as result.mean(), or a dict of them"
    )
