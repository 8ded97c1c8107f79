"""The stationary law of a Langevin equation."""

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._solver import driver
from levytab._solver.langevin.forward import Forward, cells, stationary_plan, subdivided
from levytab._solver.langevin.nodes import Plan
from levytab._solver.law import Law
from levytab._solver.mesh import Mesh
from levytab._survey import scan
from levytab._survey.langevin.field import Field
from levytab._survey.target import Target

_PARTS = 8  # cells to a step between nodes
_EMPTY = 1e-15  # the mass of a cell that is only rounding
_UPPER_TAIL = 1e-6  # the share of walkers whose masses are summed from above
_ATOM = 1e-5  # widths: a law that rises within less has an atom there
_ROUGH_TARGET = 4e-3  # a change between two meshes; the error is some times smaller


def law_on(plan: Plan, x: Array) -> Law:
    """At one time."""
    if plan.field.noise.strength:
        forward = Forward.of(plan, x, None)
        mesh, mass = cells(x, forward.stationary[None], _PARTS)
        if not plan.ring:  # a CDF near 1 has lost the digits of the upper tail
            mirrored = cells(-x[::-1], forward.stationary_above[None, ::-1], _PARTS)[1]
            mass = np.where(np.cumsum(mass) > 1 - _UPPER_TAIL, mirrored[:, ::-1], mass)
    else:
        mesh = Mesh.smooth(subdivided(x, _PARTS))
        mass = _boltzmann(plan, mesh.faces)[None]
    return Law(mesh, mass, np.zeros(1), 0)


def _boltzmann(plan: Plan, faces: Array) -> Array:
    """The masses under Brownian noise, by quadrature in logarithms. No barrier is too high."""
    log = _log_masses(plan, faces)
    mass = np.exp(log - log.max())
    return mass / mass.sum()


def brownian_velocity(plan: Plan, x: Array) -> float:
    """On a ring, by Stratonovich's formula."""
    field, faces = plan.field, subdivided(x, _PARTS)
    constant, norm = field.noise.variance / 2, np.logaddexp.reduce(_log_masses(plan, faces))
    rise = -field.work(faces).sum() / constant
    # 1 − exp(rise), in a form that overflows nowhere.
    return float(
        np.sign(-rise) * -np.expm1(-abs(rise)) * np.exp(max(rise, 0) - norm) * constant * np.ptp(x)
    )


def _log_masses(plan: Plan, faces: Array) -> Array:
    """With a current, ρ is exp(−U/D) times ∫ exp(U/D) over the period that lies ahead."""
    field, steps = plan.field, np.diff(faces)
    rises = -2 * field.work(faces) / field.noise.variance
    height = scan.summed_from(rises, int(np.searchsorted(faces[:-1], field.wells.fullest)))

    def log_integrals(log: Array) -> Array:
        """Of exp(log) over each cell, if log is linear in it."""
        fall = np.abs(np.diff(log)) + 1e-100
        return np.maximum(log[1:], log[:-1]) + np.log(-np.expm1(-fall) / fall * steps)

    if plan.ring:
        parts = log_integrals(height)
        behind = np.append(-np.inf, np.logaddexp.accumulate(parts)) + height[-1] - height[0]
        ahead = np.append(np.logaddexp.accumulate(parts[::-1])[::-1], -np.inf)
        height = height - np.logaddexp(behind, ahead)
    return log_integrals(-height)


def target_of(field: Field) -> Target | None:
    """For walkers to start from, with a warning if it is rough."""
    target, error = measured_target(field)
    if error > _ROUGH_TARGET:
        _checks.warn(
            "the force is too rough for the solver, so the stationary law may be off by "
            f"{error:.1g} in its CDF; start from points, and run until the law has settled"
        )
    return target


def measured_target(field: Field) -> tuple[Target | None, float]:
    """With the error of its CDF. None if there is no one such law, or if it cannot be resolved."""
    if not field.confines:
        return None, 0.0
    plan = stationary_plan(field)

    def on_mesh(fineness: float) -> tuple[Target | None, float]:
        x = plan.nodes(fineness)
        return _as_target(law_on(plan, x)), plan.doubt(x) * bool(field.noise.strength)

    def change(fine: tuple[Target | None, float], coarse: tuple[Target | None, float]) -> float:
        (law, doubt), (rough, _) = fine, coarse
        if law is None or rough is None:
            return np.nan
        x = law.quantile(np.linspace(0.005, 0.995, 199))
        gaps = np.minimum(np.diff(x, prepend=-np.inf), np.diff(x, append=np.inf))
        x = x[gaps > _ATOM * field.wells.width]
        return float(np.abs(law.cdf(x) - rough.cdf(x)).max(initial=doubt))

    pair = driver.refined(on_mesh, change, plan.ladder(1), _ROUGH_TARGET / 4)
    return (None, 0.0) if np.isnan(pair.change) else (pair.fine[0], pair.change)


def _as_target(law: Law) -> Target | None:
    if not np.isfinite(law.mass).all():
        return None
    # Beside an atom the CDF swings a little. Its running bounds from both sides are averaged.
    below = np.append(0, np.cumsum(law.mass))
    rising = np.maximum.accumulate(below) + np.minimum.accumulate(below[::-1])[::-1]
    mass = np.diff(np.clip(rising / 2, 0, 1))
    with np.errstate(divide="ignore"):
        phi = -np.log(np.where(mass > _EMPTY, mass, 0) / law.mesh.widths)
    held = np.flatnonzero(np.isfinite(phi))
    faces, phi = law.mesh.faces[held[0] : held[-1] + 2], phi[held[0] : held[-1] + 1]
    return Target(np.repeat(faces, 2)[1:-1], np.repeat(phi, 2))
