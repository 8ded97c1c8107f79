"""The entry point of sweeps."""

import contextlib
import inspect
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from levytab import _archive, _checks, _progress
from levytab._runs import seeds
from levytab._runs.signals import TERMINATED, terminations
from levytab._runs.workers import check_executor
from levytab._sweeps import conditions, executors, local
from levytab._sweeps.checkpoint import Checkpoint
from levytab._sweeps.grid import Grid
from levytab._sweeps.ledger import Ledger
from levytab._sweeps.results import Results
from levytab._sweeps.work import Work

if TYPE_CHECKING:
    import xarray


def sweep(
    function: Callable[..., Any],
    model: Any,
    /,
    *,
    seed: Any = None,
    executor: Any = None,
    checkpoint: _archive.PathLike | None = None,
    checkpoint_every: float = 30,
    force_resume: bool = False,
    progress: bool | None = None,
    **axes: ArrayLike,
) -> "xarray.Dataset":
    """`function(model.replace(...))` for every combination of the parameters' values.

    For example, `sweep(lambda m: mean_exit_time(m, 0, (-1, 1)), well, mu=[1, 1.5], a=[1, 2])`.

    A cell that raises a `Refusal` holds NaN. Any other error ends the sweep, and names the cell.
    The cells' refusals and warnings are kept in the result, and summed up in one warning.

    Args:
        function: of a model. It returns a number, an array or a dict of them, with the same names
            and shapes in every cell. If it has an argument `seed`, each cell gets its own. It may
            run in another process, so it must return whatever is to be kept.
        model: any of levytab's models.
        seed: from which the cells' seeds follow. The default is 0.
        executor: a concurrent.futures executor or a Dask Client. By default, all local cores.
        checkpoint: a file for the finished cells. Repeat the call to resume. One finished cell is
            then computed again, and must come out the same.
        checkpoint_every: seconds between writes of that file.
        force_resume: keep the checkpoint's cells although the function or the model has changed,
            as after mending a bug that did not touch them.
        progress: whether to show a bar. By default it appears in terminals and notebooks.
        axes: the values of each parameter, under the name that `model.replace` takes. The grid has
            at most 100,000 cells.

    Returns:
        An xarray.Dataset with a dimension for each parameter. It holds `value`, or the entries of
        the dict, and each cell's `refusal` and `warning`, which are "" where there is none.
    """
    _check_arguments(function, model)
    check_executor(executor)
    work = Work(function, model, Grid.of(axes, _seed(function, seed)))
    results = Results(work.grid)
    stored = None if checkpoint is None else Checkpoint(checkpoint, checkpoint_every, work)
    work.check_models()

    def finish(cells: Results, title: str, file: Checkpoint | None) -> None:
        if waiting := int((~cells.done).sum()):
            with _progress.bar(title, waiting, progress) as bar:
                _finish(work, Ledger(cells, file, bar), executor)

    if stored:
        stored.resume(results, force_resume)
        if not force_resume:
            stored.verify(results, lambda cells: finish(cells, "checking", None))
    finish(results, "sweeping", stored)
    dataset = results.dataset()
    if summary := results.summary():
        _checks.warn(summary)
    return dataset


def _finish(work: Work, ledger: Ledger, executor: Any) -> None:
    """However it ends, the finished cells are saved."""
    with terminations(True, at_once=True) as terminated:
        try:
            if executor is None:
                local.run(work, ledger)
            else:
                workers = executors.workers_of(executor, work, ledger.waiting)
                with conditions.serial_algebra():  # OpenBLAS may heed only the user's own thread
                    executors.feed(workers, ledger, threading.Event())
            ledger.save()
        except BaseException:
            with contextlib.suppress(OSError):  # which may be what went wrong
                ledger.save()
            raise
    if terminated.is_set():  # the function has caught the SystemExit
        raise SystemExit(TERMINATED)


def _check_arguments(function: Any, model: Any) -> None:
    if not callable(function):
        raise TypeError(
            f"the function is a {type(function).__name__}; call sweep(function, model, ...) with "
            "a function of a model, such as lambda m: lt.relaxation_rates(m, 1)"
        )
    if isinstance(model, str | type) or not callable(getattr(model, "replace", None)):
        raise TypeError(
            f"the model is a {type(model).__name__}; give a model such as Process(...) or "
            "Langevin(...), and build any table inside the function"
        )


def _seed(function: Callable[..., Any], seed: Any) -> int | None:
    """None if the function takes none."""
    try:
        takes_seed = "seed" in inspect.signature(function).parameters
    except ValueError:  # a compiled function may not say
        takes_seed = False
    if takes_seed:
        return 0 if seed is None else seeds.given(seed)
    if seed is not None:
        raise TypeError(
            "a seed is given, but the function takes none; write it as function(model, seed)"
        )
    return None
