"""Why a well-formed request has no result. A program can catch each kind by itself.

An argument that is simply wrong, such as a negative time, is a plain `ValueError` or `TypeError`.
"""


class Refusal(ValueError):
    """The arguments are well formed, but levytab gives no result for this model."""


class BadLandscape(Refusal):
    """The landscape is undefined where walkers go, lets them run away, or has too much detail."""


class BadStart(Refusal):
    """The start cannot be used, though another one might."""


class NoAnswer(Refusal):
    """What was asked for does not exist: a stationary law, a finite mean or a discrete spectrum."""


class Unresolved(Refusal):
    """The answer may exist, but lies beyond what the solver or a table can resolve."""
