"""Checks a planar table against the true Φ, at places that neither the survey nor the fit chose."""

from dataclasses import replace

import numpy as np

from levytab._builder.plane.leaves import FIT_SHARE, Grower, Leaves, Probes
from levytab._builder.plane.tree import assemble
from levytab._checks import Array
from levytab._table.plane import tree as rule
from levytab._table.plane.tree import Boxes, Tree
from levytab._table.stretch import MANTISSA, stretch

_CHECKS = 300_000  # in and beside the leaves, and as many anywhere
_REPAIRS = 12
_FURTHEST = 1e4  # widths of the bulk
_DEEPER = 1.0  # than the lowest Φ of the survey, which has then missed a well
_MOST_UNRESOLVED = 0.03  # of the mass, on walls and steps; or ten times `tol`


class Missed(Exception):
    """The survey has overlooked these places x + iy."""

    def __init__(self, places: Array) -> None:
        self.places = places


def checked_leaves(grower: Grower) -> tuple[Leaves, Tree, float]:
    """With their measured error. Leaves that fail a check are cut further, and checked anew."""
    frame, boxes, rng = grower.frame, grower.boxes, np.random.default_rng(0)
    known = np.append(frame.wells @ [1, 1j], np.unique(frame.mass.places(20_000)))
    known = known[~_beyond(boxes, known)]
    at = _coordinates(boxes, known)
    box = rule.box_of(boxes, *(at - boxes.first[:, None]))
    leaves = grower.grow(rule.roots(boxes), Probes(at, _heights(grower, at), box))
    strict = grower
    for turn in range(_REPAIRS):
        tree, source = assemble(boxes, leaves)
        _check_outside(grower, anywhere := _anywhere(grower, rng))
        fresh = _coordinates(boxes, anywhere[~_beyond(boxes, anywhere)])
        tried = np.hstack([at, fresh, _in_and_beside(boxes, leaves, rng)])
        places, true = _places(boxes, tried), _heights(grower, tried)
        _check_deeper(grower, places[true < -_DEEPER])
        leaf, u, v = rule.find(tree, places)[:3]
        errors = grower.errors(rule.quadratic(tree.leaves[leaf].T, u, v), true)
        errors[leaves.stuck[source[leaf]]] = 0
        if errors.max() <= grower.tol:
            _check_resolved(grower, tree, leaves.stuck[source])
            return leaves, tree, float(max(errors.max(), leaves.miss.max()))
        # Small errors that keep turning up lie at kinks, which only a closer fit everywhere cures.
        if turn > 1 and errors.max() < 3 * grower.tol:
            strict = replace(strict, tol=0.8 * strict.tol)
        failed = leaves.miss > FIT_SHARE * strict.tol
        failed[source[leaf[errors > 0.7 * grower.tol]]] = True
        probes = Probes(tried, true, source[leaf]).among(failed)
        mended = strict.grow(leaves.parts.take(failed), probes)
        leaves = Leaves.joined([leaves.take(~failed), mended])
    raise unresolved(places[np.argmax(errors)])


def unresolved(place: complex) -> ValueError:
    return ValueError(
        f"tol cannot be met: Φ has features too fine to be resolved, as near ({place.real:.6g}, "
        f"{place.imag:.6g}); give a domain= around the part that matters, raise tol, or smooth Φ"
    )


def _beyond(boxes: Boxes, places: Array) -> Array:
    x, y = rule.to_place(boxes, places)
    return rule.coordinate(boxes, 0, x)[1] | rule.coordinate(boxes, 1, y)[1]


def _coordinates(boxes: Boxes, places: Array) -> Array:
    at = np.floor(stretch(np.array(rule.to_place(boxes, places), float), 0, 1) * 2**MANTISSA)
    return _clipped(boxes, at.astype(int))


def _clipped(boxes: Boxes, at: Array) -> Array:
    return np.clip(at.T, boxes.first, boxes.first + (boxes.counts << boxes.shift) - 1).T


def _places(boxes: Boxes, at: Array) -> Array:
    return boxes.place(0, at[0]) + 1j * boxes.place(1, at[1])


def _heights(grower: Grower, at: Array) -> Array:
    places = _places(grower.boxes, at)
    height = grower.frame.phi(places.real, places.imag) - grower.frame.lowest
    return np.where(np.isnan(height), np.inf, height)


def _in_and_beside(boxes: Boxes, leaves: Leaves, rng: np.random.Generator) -> Array:
    """Of each allowed leaf. A valley that the table has cut short goes on beside its last leaf."""
    allowed = np.flatnonzero(np.isfinite(leaves.terms[0]))
    own = leaves.parts.take(np.resize(allowed, max(_CHECKS, allowed.size) * bool(allowed.size)))
    spread = rng.choice([1, 3], own.shift.shape[1]) * rng.uniform(-0.5, 0.5, own.shift.shape)
    return _clipped(boxes, own.corner + ((0.5 + spread) * 2.0**own.shift).astype(int))


def _anywhere(grower: Grower, rng: np.random.Generator) -> Array:
    """At all distances and angles from the centre, and all over the domain."""
    frame, count = grower.frame, _CHECKS // 3
    r = np.sinh(rng.uniform(0, np.arcsinh(_FURTHEST), 2 * count))
    angle = rng.uniform(0, 2 * np.pi, r.size)
    around = frame.centre + frame.scale * (r * [np.cos(angle), np.sin(angle)]).T
    even = rng.uniform(frame.domain[:, 0], frame.domain[:, 1], (count, 2))
    return np.vstack([around, even]) @ [1, 1j]


def _check_deeper(grower: Grower, places: Array) -> None:
    """The boxes reach a little beyond a domain of the user's own, where Φ may go on falling."""
    (left, right), (bottom, top) = grower.frame.domain
    x, y = places.real, places.imag
    places = places[(x >= left) & (x <= right) & (y >= bottom) & (y <= top)]
    if places.size:
        raise Missed(places[:64])


def _check_outside(grower: Grower, places: Array) -> None:
    frame = grower.frame
    if frame.search is not None:
        places = places[_beyond(grower.boxes, places)]
        low = frame.search.at(places) < frame.lowest + grower.ceiling - 1
        if low.any():
            raise Missed(places[low][:64])


def _check_resolved(grower: Grower, tree: Tree, stuck: Array) -> None:
    """Leaves that could not be fitted are excused only as long as they hold little mass."""
    if not grower.frame.mass.normed or not stuck.any():
        return
    places, mass = grower.frame.cloud(_CHECKS)
    lost = mass * stuck[rule.find(tree, places)[0]]
    if lost.sum() > max(_MOST_UNRESOLVED, 10 * grower.tol) * mass.sum():
        raise unresolved(places[np.argmax(lost)])
