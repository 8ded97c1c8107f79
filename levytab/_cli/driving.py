"""From the options of switches and resets to a model."""

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import levytab as lt
from levytab._cli import values

OPTIONS = "cycle", "until", "switch_to", "durations", "switch_rates", "reset_rate", "reset_to"


def model(options: Namespace, plain: Callable[[Namespace], Any], law: Callable[[str], Any]) -> Any:
    """`plain` makes one model from options, and `law` a distribution from its name."""
    if bool(options.switch_to) != (
        options.durations is not None or options.switch_rates is not None
    ):
        raise ValueError("a switch needs --switch-to, and either --durations or --switch-rates")
    if (options.reset_rate is None) != (options.reset_to is None):
        raise ValueError("a reset needs both --reset-rate and --reset-to")
    if options.switch_to:
        states = [plain(own) for own in _by_state(options)]
        found = lt.Switching(states, durations=options.durations, rates=options.switch_rates)
    else:
        found = plain(options)
    if options.reset_rate is None:
        return found
    try:
        to = values.position(options.reset_to.strip())
    except ValueError:
        to = law(options.reset_to.strip())
    return lt.Resetting(found, options.reset_rate, to)


def _by_state(options: Namespace) -> list[Namespace]:
    """Each has the parameters that its formula names. One that none names is left to the first."""
    sources, params = [options.source, *options.switch_to], options.param or []
    named = [
        [pair for pair in params if re.search(rf"(?<![A-Za-z_]){re.escape(pair[0])}\b", source)]
        for source in sources
    ]
    named[0] += [pair for pair in params if not any(pair in own for own in named)]
    return [
        Namespace(**vars(options) | {"source": source, "param": own or None})
        for source, own in zip(sources, named, strict=True)
    ]
