"""Writes a known landscape in a random ordinary way, and reads it as a user would."""

import ast
import gzip
import re
from typing import NamedTuple

import numpy as np

from levytab._input.files import samples

NAMES = {
    "x": ["x", "x (nm)", "X [Å]", "r", "position", "distance (nm)", "s", "cv1", "phi", "dihedral",
          "Reaction coordinate", "x_nm", "q", "z", "extension"],
    "y": ["y", "y (nm)", "psi", "cv2", "angle [deg]", "d2"],
    "potential": ["F", "Free energy", "free_energy", "PMF (kJ/mol)", "U", "Free Energy [kT]", "G",
                  "file.free", "potential", "F(x)", "energy/eV", "ΔG (kcal/mol)", "FreeEnergy"],
    "density": ["P", "prob", "Probability", "density", "P(x)", "probability density", "rho",
                "counts"],
    "error": ["error", "err", "+/-", "std dev", "dF", "F_err", "stderr", "Error (kJ/mol)", "sigma"],
    "slope": ["slope", "dF/dx", "force", "mean force", "der_x", "gradient"],
    "constant": ["T", "T (K)", "run_id"],
}  # fmt: skip
PROSE = [
    "umbrella sampling PMF", "PMF along x", "Free energy profile", "F vs x", "my PMF", "run 3",
    "free energy, in kJ/mol", "probability of x", "converged energy after reweighting",
    "PMF of the dimer", "T = 300 K", "written 2024-03-01", "energy landscape", "density estimate",
    "error bars from blocks", "Potential of mean force", "x is in nm", "final free energy data",
]  # fmt: skip
SEPARATORS = [",", ", ", ";", "\t", " ", "   ", "  \t", " | ", "mixed"]
ENCODINGS = ["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


class Written(NamedTuple):
    data: bytes
    kind: str
    dim: int
    columns: tuple  # the right ones
    places: np.ndarray
    values: np.ndarray
    headed: bool


def write(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    dim, kind = pick([1, 1, 2]), pick(["potential", "potential", "density"])
    axes = [np.linspace(-1.5, 1.5, rng.integers(8, 40) // dim**2 + 3) for _ in range(dim)]
    u = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, dim)
    a, b, c = rng.uniform(0.5, 3), rng.uniform(-0.5, 0.5), rng.uniform(0.5, 2)
    phi = a * (u[:, 0] ** 2 - 1) ** 2 + b * u[:, 0] + (c * (u[:, -1] - b) ** 2 if dim == 2 else 0)
    scale, shift = pick([0.1, 1, 1, 60]), pick([0, 0, 1.5, 4])
    table = dict(zip("xy", scale * (u + shift).T, strict=False))
    table |= {"potential": phi, "density": np.exp(-phi)}
    table |= {"error": rng.uniform(0.01, 0.2, len(u)), "constant": np.full(len(u), 300.0)}
    table["slope"] = (4 * a * u[:, 0] * (u[:, 0] ** 2 - 1) + b) / scale
    order = [*"xy"[:dim], kind]
    order += [name for name in table if name not in order and rng.random() < 0.35]
    style = pick(["plain", "plain", "comment", "comment", "quoted", "plumed", "none"])
    if rng.random() < 0.4 and style != "plumed":
        order = list(rng.permutation(order))
        places = [i for i, name in enumerate(order) if name in "xy"]
        for i, name in zip(places, "xy", strict=False):
            order[i] = name  # Only the names could tell which of them is x.
    mark = " " if style == "plumed" else pick(SEPARATORS)
    form, comma = pick(["{:.6f}", "{:.8g}", "{:.6e}"]), mark in (";", "\t") and rng.random() < 0.3
    cells = [[form.format(table[name][i]) for name in order] for i in range(len(u))]
    truth = np.array(cells, float)[:, [order.index(name) for name in (*"xy"[:dim], kind)]]

    def join(row):
        marks = [pick(["\t", " "]) if mark == "mixed" else mark for _ in row[1:]]
        return "".join(map("".join, zip(["", *marks], row, strict=True)))

    rows = [join([cell.replace(".", ",") if comma else cell for cell in row]) for row in cells]
    names = [pick(NAMES[name]) for name in order]
    lines = [pick("##%") + " " + pick(PROSE) for _ in range(pick([0, 0, 1, 2]))]
    if style == "plumed":
        lines.append("#! FIELDS " + " ".join(name.replace(" ", "_") for name in names))
    elif style != "none":
        names = [f'"{name}"' for name in names] if style == "quoted" else names
        lines.append(pick(["#", "# "]) * (style == "comment") + join(names))
    lines += ["# " + pick(PROSE)] * (rng.random() < 0.15) + rows[:: pick([1, 1, 1, -1])]
    end = pick(["\n", "\n", "\r\n", "\r"])
    text, encoding = end.join(lines) + end * pick([0, 1, 1, 2]), pick(ENCODINGS)
    data = text.encode("utf-8" if "Δ" in text and encoding == "cp1252" else encoding)
    data = gzip.compress(data) if rng.random() < 0.1 else data
    right = tuple(order.index(name) for name in (*"xy"[:dim], kind))
    return Written(data, kind, dim, right, truth[:, :-1], truth[:, -1], style != "none")


def outcome(own, path):
    """Whether it was "read" at once, or after "advice". Anything else is a fault."""
    path.write_bytes(own.data)
    how = "read"
    try:
        found = samples.read(path, own.kind, own.dim)
    except ValueError as error:
        offered = [ast.literal_eval(t) for t in re.findall(r"columns=(\(.*?\))", str(error))]
        if own.columns not in offered:
            return f"no advice: {error}"
        found, how = samples.read(path, own.kind, own.dim, chosen=own.columns), "advice"
    right = np.array_equal(found.places, own.places) and np.array_equal(found.values, own.values)
    return how if right else f"misread: {found.reading}"
