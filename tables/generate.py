"""Build the tables of the paper's eight cases, with its cut-offs eps1 = 0.001 and eps2 = 1."""

import argparse
import time
from pathlib import Path

import levytab as lt

CASES = [
    *((target, mu) for target in ("gaussian", "quadratic-cauchy") for mu in (0.5, 1.0, 1.5)),
    ("cauchy", 1.0),
    ("locally-periodic", 1.0),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder")
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    for target, mu in CASES:
        began = time.perf_counter()
        table = lt.build(lt.Process(target, mu))
        seconds = time.perf_counter() - began
        path = folder / f"{target}-mu{mu:g}.npz"
        table.save(path)
        size = path.stat().st_size / 1e6
        print(f"{path.name}: {seconds:.1f} s, {size:.2f} MB, error {table.error:.1e}")


if __name__ == "__main__":
    main()
