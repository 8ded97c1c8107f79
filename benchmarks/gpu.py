"""Compile the JAX engine's form for a GPU for an A100, without one, and count its kernel launches.

It needs ptxas on the PATH, and jax-cuda13-pjrt and jax-cuda13-plugin in the version of jaxlib.
Nothing is run on a GPU. The events of each call are counted in a real run of the same form on the
CPU, and its launches are read from the program that was compiled for the A100.
"""

import argparse
import math
import os
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
from jax.experimental import topologies
from loops import only
from speed import mean_rate

import levytab as lt
from levytab._loops import jax_engine, packs

LEAST_EVENTS_A_LAUNCH = 60_000
_A100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 10**9,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "cuda_compute_capability": "{ major: 8 }",
}


def for_a100(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    """The text of the compiled program."""
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "A100"'
    (device,) = topologies.get_topology_desc(
        "a100", "cuda", target_config=target, topology="1x1x1"
    ).devices
    place = jax.sharding.NamedSharding(jax.sharding.Mesh([device], "x"), jax.P())
    with jax.enable_x64(True):
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), arguments
        )
        return jax.jit(function).lower(*shapes).compile().as_text() or ""


def launches(text: str) -> tuple[int, int]:
    """Launches for each call, and for each turn of its loop."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.S | re.M))
    (entry,) = re.findall(r"^ENTRY %(\S+)", text, re.M)
    turns = []

    def count(name: str) -> int:
        found = len(re.findall(r" (?:fusion|copy|copy-start|custom-call|sort)\(", bodies[name]))
        found += sum(map(count, re.findall(r" call\(.*to_apply=%([\w.-]+)", bodies[name])))
        for loop in re.findall(r" while\(.*", bodies[name]):
            each = sum(map(count, re.findall(r"(?:condition|body)=%([\w.-]+)", loop)))
            if known := re.search(r'known_trip_count":\{"n":"(\d+)', loop):
                found += int(known[1]) * each
            else:
                turns.append(each)
        return found

    fixed = count(entry)
    (turn,) = turns  # the host waits in one loop alone
    return fixed, turn


def measure(name: str, table: lt.Table, x0: Any, times: Any, paths: int) -> float:
    """Real jumps for each launch, over a whole run."""
    programs, turns, call, compile_ = [], [], jax_engine.Jax.call, jax_engine.Jax._compile

    def calling(engine: jax_engine.Jax, *arguments: Any) -> Any:
        result = call(engine, *arguments)
        turns.append(int(result[2]))
        return result

    def compiling(engine: jax_engine.Jax, function: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        with mock.patch.object(jax_engine, "UNROLL", True):
            text = for_a100(lambda *given: function(*given), arguments)  # which is traced anew
        programs.append((*launches(text), time.perf_counter() - began))
        return compile_(engine, function, *arguments)

    packs._kept.pop(jax_engine.run, None)  # so that it is compiled again
    with only("gpu"), mock.patch.multiple(jax_engine.Jax, call=calling, _compile=compiling):
        lt.simulate(table, x0, times, paths)
    ((fixed, turn, seconds),) = programs
    jumps, total = (
        paths * times[-1] * mean_rate(table, x0, times[-1]),
        fixed * len(turns) + turn * sum(turns),
    )
    full = jax_engine.gpu_width(paths) * jax_engine._GPU_TURN / turn
    print(
        f"| {name} | {jumps / paths:.0f} | {total:,} | {jumps / total:,.0f} | {full:,.0f} "
        f"| {len(turns) + sum(turns)} | {seconds:.0f} s |",
        flush=True,
    )
    return jumps / total


def compiles(name: str, call: Callable[[], object]) -> None:
    """Only the first program of the call is compiled, and nothing is run."""

    def compiling(_: jax_engine.Jax, function: Callable[..., Any], *arguments: Any) -> None:
        began = time.perf_counter()
        with mock.patch.object(jax_engine, "UNROLL", True):
            turn = launches(for_a100(function, arguments))[1]
        raise InterruptedError(turn / jax_engine._GPU_TURN, time.perf_counter() - began)

    with only("gpu"), mock.patch.object(jax_engine.Jax, "_compile", compiling):
        try:
            call()
        except InterruptedError as done:
            print(f"| {name} | {done.args[0]:.1f} | {done.args[1]:.0f} s |", flush=True)


def other_kinds(paths: int) -> None:
    well, process = lt.Langevin("x^4/4 - x^2/2", 1.5), lt.Process("x^2", 1, 0.05)
    models: dict[str, Any] = {
        "Langevin": well,
        "Langevin, weak noise": well.replace(sigma=1e-4),
        "Langevin with a t": lt.Langevin("x^4/4 - x cos(t)", 1.5, cycle="2pi"),
        "random switches": lt.Switching([process, process.replace(mu=1.2)], rates=1),
        "resets": lt.Resetting(well, 1, 0),
    }
    print("\n| case | launches an event | compiling |\n|---|---|---|")
    for name, model in models.items():
        compiles(name, partial(lt.simulate, lt.build(model), 1, [10], paths))
    search = lt.build(process), 1, "|x| > 0.01", 10, paths
    compiles("a target and a sink", partial(lt.first_passage, *search, sink="1 + cos(x)"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=200_000)
    paths = parser.parse_args().paths
    print(
        "| case | jumps a path | launches | jumps a launch | in a full tile | waits | compiling |"
    )
    print("|---|---|---|---|---|---|---|")
    table = lt.build(lt.Process("gaussian", 1, 0, math.inf), coarsen=0.05)
    least = measure("gaussian, mu = 1, no cut-offs", table, 0.0, [30], paths)
    measure("the same at 10 times", table, 0.0, np.arange(1, 11) * 3.0, paths)
    table = lt.build(lt.Process("x^2 + y^2", 1, 0, math.inf, dim=2), coarsen=0.05)
    measure("x^2 + y^2, mu = 1, no cut-offs", table, (0, 0), [5], paths)
    other_kinds(paths)
    raise SystemExit(int(least < LEAST_EVENTS_A_LAUNCH))


if __name__ == "__main__":
    main()
