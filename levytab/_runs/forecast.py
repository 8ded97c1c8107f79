"""Tells early that a run will be long, and what would shorten it."""

from collections.abc import Callable

from levytab import _progress
from levytab._kinds.kind import Kind
from levytab._runs.job import Job

_WATCHED = 2.0  # seconds: several tasks, so that their pace is steady


class Forecast:
    """The pace is taken from the first reply on, which leaves out compiling."""

    def __init__(self, kind: Kind, job: Job, show: bool | None) -> None:
        self.table, self.least_time, self.job = kind.table, kind.least_time, job
        self.settled = not _progress.is_wanted(show)
        self.first: tuple[float, float] | None = None
        self.due = 0.0

    def note(self, now: float, blocks_done: Callable[[], float], engines: str) -> None:
        """A run that seems short is looked at again, each time that it has taken twice as long."""
        if self.settled or now < self.due:
            return
        done = blocks_done()
        began, before = self.first = self.first or (now, done)
        self.due = now + max(now - began, _WATCHED)
        left = (now - began) * (self.job.blocks - done) / (done - before) if done > before else 0
        if left > _progress.LONG:
            self.settled = True
            # Paths that have not yet left are taken to go on to t_max.
            takes = "will take about" if self.job.region is None else "may take up to"
            _progress.forecast(f"this run {takes}", left, self._remedies(engines))

    def _remedies(self, engines: str) -> list[str]:
        """From the one that gains most."""
        table, job, found = self.table, self.job, []
        if table.coarsen is None and table.mu is not None:
            found.append("build with coarsen='auto', which replaces the shortest jumps")
        if job.region is not None:
            found.append("give an earlier t_max, or ask solve_exits, which needs no paths")
        if table._description.langevin and table._automatic:
            if job.region is None and job.shortest_leg < self.least_time:
                found.append("observe less often, as each leg takes its own short jumps")
            found.append(f"build with a tol above {table.tol:g}, which lengthens δ")
        elif table.coarsen is not None:
            found.append(
                f"build with a coarsen above {table.coarsen:.2g}, whose bias coarsening_bias gives"
            )
        if "jax" in engines:
            found.append("without a GPU give engine='numba'")
        return [*found, f"ask for fewer than {job.paths} paths"]
