"""The cold start, the time against the number of paths, and the memory of accumulated runs."""

import compileall
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import levytab as lt

TABLES = Path(__file__).parent.parent / "tables"


def python(*arguments: str) -> float:
    """Seconds that a new interpreter takes. It runs elsewhere, to use the installed package."""
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=TABLES)
    return time.perf_counter() - began


def main() -> None:
    compileall.compile_dir(Path(lt.__file__).parent, quiet=1)  # as pip does, and did for JAX
    for path in sorted(TABLES.glob("*.npz")):
        pairs = [
            (python("-m", "levytab", "simulate", str(path)), python("-c", "import jax"))
            for _ in range(3)
        ]
        cold, bare = np.median(pairs, axis=0)
        print(f"cold start, {path.stem}: {cold:.2f} s; importing JAX alone: {bare:.2f} s")

    table = lt.load(TABLES / "gaussian-mu0.5.npz")
    lt.simulate(table, "stationary", [1], 100_000)
    began = time.perf_counter()
    summary = lt.accumulate(table, 0.0, [0.2], 10**8, bins=np.linspace(-3, 3, 101))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(f"1e8 paths accumulated: {time.perf_counter() - began:.0f} s, peak {peak / 1e9:.2f} GB")
    print(f"  <x²> = {summary.moment(2)[0]:.6f} ± {summary.error.moment(2)[0]:.6f}, true 0.041697")
    for paths in (10**5, 10**6, 10**7):
        began = time.perf_counter()
        lt.simulate(table, 0.0, [10], paths)
        each = (time.perf_counter() - began) / paths
        print(f"{paths:.0e} paths to t = 10: {each * 1e6:.2f} µs a path")


if __name__ == "__main__":
    main()
