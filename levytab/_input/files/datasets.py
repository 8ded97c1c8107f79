"""The data sets that follow each other in one source, and the choice of one."""

import itertools

import numpy as np

from levytab._input.files.sheet import Sheet


def pick(sheets: list[Sheet], dataset: int | None) -> Sheet:
    if len(sheets) == 1 if dataset is None else dataset < len(sheets):
        return sheets[dataset or 0]
    found = "; ".join(
        f"{i}: {s.place(0)} to {s.place(len(s.values) - 1)}" for i, s in enumerate(sheets[:8])
    )
    raise ValueError(
        f"{sheets[0].source} holds {len(sheets)} data set{'s' * (len(sheets) > 1)} ({found}); "
        "choose one, as with dataset=0"
    )


def passes(sheet: Sheet, column: int) -> list[Sheet]:
    """Cut where x starts again, or turns round, to run over places that it has covered."""
    x = sheet.values[:, min(column, sheet.values.shape[1] - 1)]
    with np.errstate(invalid="ignore"):
        way = np.sign(np.diff(x)).tolist()
    cuts, going = [0], 0.0
    for i, step in enumerate(way):
        if step and going and step != going:
            cuts.append(i + 1)
            going = 0
        else:
            going = going or step
    cuts.append(x.size)
    if len(cuts) == 2 or np.diff(cuts).min() < 3 or np.isnan(x).any():
        return [sheet]  # in order, or in no order
    parts = [sheet.rows(slice(*ends)) for ends in itertools.pairwise(cuts)]
    runs = sorted(np.split(x, cuts[1:-1]), key=np.min)
    # A single point that is out of place does not make a second pass.
    overlap = any(
        min((a >= b.min()).sum(), (b <= a.max()).sum()) > 1 for a, b in itertools.pairwise(runs)
    )
    repeats = all(np.array_equal(p.values, parts[0].values, equal_nan=True) for p in parts)
    return parts if overlap and not repeats else [sheet]
