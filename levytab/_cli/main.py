"""The entry point: parses the arguments, and turns a user's mistake into one line."""

import gc
import re
import sys
import warnings
from collections.abc import Sequence

from levytab._cli import values
from levytab._cli.parser import make_parser

_ADVICE = re.compile(
    r"\b(with|give|needs) (domain|kind|columns|dataset|dim|missing|indexing|axes|period|kT)="
    r"(\((?:[^()]|\([^()]*\))*\)|'\w+'|[0-9](?:[0-9.e+-]*[0-9])?)"
)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Φ and ρ must not crash a legacy console
            stream.reconfigure(errors="replace")
    words = sys.argv[1:] if arguments is None else arguments
    # A leading space keeps argparse from taking -inf, -1e3 or -x^2 for an option.
    words = [
        f" {word}" if re.match(r"-(?![-o]|h$)", word) else word for word in values.joined(words)
    ]
    options = make_parser().parse_args(words)
    options.typed = {word.partition("=")[0] for word in words}
    notes: dict[str, None] = {}

    def note(message: Warning | str, *_: object) -> None:
        """Warnings follow the result, unless the run may wait for ever on what they say."""
        if getattr(options, "scheduler", None) and str(message) not in notes:
            print(f"levytab: warning: {_as_options(str(message))}", file=sys.stderr)
        notes[str(message)] = None

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = note  # type: ignore[assignment]
        try:
            options.run(options)
        except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
            print(f"levytab: error: {_one_line(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("levytab: interrupted", file=sys.stderr)
            return 130
    for message in () if getattr(options, "scheduler", None) else notes:
        print(f"levytab: warning: {_as_options(message)}", file=sys.stderr)
    return 0


def program() -> int:
    """`main` in a process of its own, which can be tuned for one job and a quick start."""
    gc.set_threshold(50_000)  # importing JAX makes many objects and no garbage
    status = main()
    gc.freeze()  # nor need they be searched for garbage on the way out
    return status


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return (
            f"{error.filename}: {error.strerror}; check the path"
            if error.filename
            else error.strerror
        )
    return _as_options(" ".join(str(error).split()))


def _as_options(text: str) -> str:
    """Advice comes in the form that can be typed here."""

    def typed(advice: re.Match[str]) -> str:
        return f"{advice[1]} --{advice[2]} " + re.sub("[(),']", "", advice[3]).lower()

    return _ADVICE.sub(typed, text)
