"""A start that is spread out: a density as a function at any norm, or a SciPy distribution."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from levytab._checks import Array
from levytab._errors import BadStart
from levytab._input import potentials
from levytab._survey.line.survey_potential import survey_line
from levytab._survey.survey import Request, Survey
from levytab._survey.target import Target


class Spread(NamedTuple):
    law: Target
    survey: Survey
    phi: Callable[[Array], Array]  # −ln of the density

    def moved(self, by: float) -> "Spread":
        """Of the survey, only the centre moves."""
        survey = replace(self.survey, centre=self.survey.centre + by)
        return Spread(Target(self.law.x + by, self.law.phi), survey, lambda x: self.phi(x - by))


def spread_of(density: Any, eps1: float = 0, eps2: float = math.inf) -> Spread:
    """It is surveyed as the landscape whose stationary law it is. Cut-offs hint at its scale."""
    survey, phi = survey_line(potentials.from_density(density).quick(None), eps1, eps2, Request())
    if survey.target is None:
        raise BadStart("the density to start from has no finite norm; give another, or a point")
    return Spread(survey.target, survey, phi.raw)


def law_of(density: Any) -> Target:
    return spread_of(density).law
