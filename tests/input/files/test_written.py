"""A known landscape, written in random ordinary ways, is read exactly or after advice."""

import runpy
from collections import Counter

from support import ROOT

written = runpy.run_path(str(ROOT / "tests" / "input" / "files" / "written.py"))


def test_no_file_is_misread(tmp_path):
    tally = Counter()
    for seed in range(500):
        own = written["write"](seed)
        how = written["outcome"](own, tmp_path)
        assert how in ("read", "advice"), (seed, how)
        tally[how] += own.headed
    assert tally["read"] >= 0.95 * tally.total() > 300
