"""The family of invariances, asked for the likelihood. `benchmarks/fit_invariances.py` has it."""

import fit_invariances
import pytest


@pytest.mark.parametrize(
    "seed", [5, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 4, 7, 9))]
)
def test_no_change_moves_the_likelihood(seed):
    gaps = fit_invariances.gaps(seed)
    assert len(gaps) >= 3
    assert {way: gap for way, gap in gaps.items() if not gap < 1} == {}
