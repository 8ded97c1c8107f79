"""The named numbers of a formula or a function."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NoReturn

from levytab import _checks


class Params(Mapping[str, float]):
    """Reads like a dict, and cannot be changed."""

    def __init__(self, values: Mapping[str, float] | Iterable[tuple[str, float]] = ()) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)

    def __setitem__(self, name: str, value: object) -> NoReturn:
        raise TypeError(
            f"params cannot be changed; make another model with model.replace({name}={value!r:.30})"
        )


NO_PARAMS = Params()


def checked(given: Any, taken: Mapping[str, str]) -> Params:
    """Names with finite numbers. `taken` says of each name that is not free what it stands for."""
    if given is None:
        return NO_PARAMS
    if not hasattr(given, "items"):
        raise TypeError(f"params={given!r:.60} is not a dict; give one, such as {{'a': 1}}")
    values = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isidentifier() and name[0].isalpha()):
            raise ValueError(
                f"{name!r:.60} cannot name a parameter; begin with a letter, and go on with "
                "letters, digits or _"
            )
        if name in taken:
            raise ValueError(
                f"the name {name!r} is taken, as it is {taken[name]}; give the parameter another"
            )
        values[name] = _checks.number(name, value)
        if math.isinf(values[name]):
            raise ValueError(f"the parameter {name}={values[name]:g} is not finite; give a number")
    return Params(values)


def refuse_unused(names: Iterable[str], user: str) -> None:
    for name in names:
        raise ValueError(
            f"the parameter {name!r} is not used by {user}; check its spelling, or leave it out "
            "of params"
        )
