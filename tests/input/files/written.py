"""Writes a known landscape in a random ordinary way, and reads it as a user would."""

import ast
import gzip
import re
import warnings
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
    "gradient": ["slope", "dF/dx", "dU/dx", "der_x", "gradient", "derivative"],
    "force": ["force", "mean force", "Force (pN)", "-dU/dx", "drift", "force_x", "F=-dU/dx"],
    "constant": ["T", "T (K)", "run_id"],
}  # fmt: skip
PROSE = [
    "umbrella sampling PMF", "PMF along x", "Free energy profile", "F vs x", "my PMF", "run 3",
    "free energy, in kJ/mol", "probability of x", "converged energy after reweighting",
    "PMF of the dimer", "T = 300 K", "written 2024-03-01", "energy landscape", "density estimate",
    "error bars from blocks", "Potential of mean force", "x is in nm", "final free energy data",
]  # fmt: skip
SEPARATORS = [",", ", ", ";", "\t", " ", "   ", "  \t", " | ", "mixed"]
SIGNS = {"force": 1, "gradient": -1}  # the reader gives the force
ENCODINGS = ["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


class Written(NamedTuple):
    data: bytes
    kind: str
    dim: int
    columns: tuple  # the right ones
    places: np.ndarray
    values: np.ndarray
    headed: bool
    asked: str  # the kind that the user gives at first
    name: str = "landscape.dat"
    empty: int = 0  # bins, which `places` and `values` lack on the line
    period: float | None = None
    instead: "Written | None" = None  # another file of the same run, to which advice may lead


def write(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    if rng.random() < 0.4:
        return by_a_program(rng, pick)
    if rng.random() < 0.1:
        return with_a_decoy(rng, pick)
    dim = pick([1, 1, 2])
    kind = pick(["potential", "potential", "density", *SIGNS][: 5 if dim == 1 else 3])
    axes = [np.linspace(-1.5, 1.5, rng.integers(8, 40) // dim**2 + 3) for _ in range(dim)]
    u = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, dim)
    a, b, c = rng.uniform(0.5, 3), rng.uniform(-0.5, 0.5), rng.uniform(0.5, 2)
    phi = a * (u[:, 0] ** 2 - 1) ** 2 + b * u[:, 0] + (c * (u[:, -1] - b) ** 2 if dim == 2 else 0)
    scale, shift = pick([0.1, 1, 1, 60]), pick([0, 0, 1.5, 4])
    table = dict(zip("xy", scale * (u + shift).T, strict=False))
    table |= {"potential": phi, "density": np.exp(-phi)}
    table |= {"error": rng.uniform(0.01, 0.2, len(u)), "constant": np.full(len(u), 300.0)}
    slope = pick([*SIGNS]) if kind not in SIGNS else kind
    table[slope] = -SIGNS[slope] * (4 * a * u[:, 0] * (u[:, 0] ** 2 - 1) + b) / scale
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

    truth[:, -1] *= SIGNS.get(kind, 1)
    gaps = inner_bins(rng, len(u)) if dim == 1 and rng.random() < 0.2 else []
    for i in gaps:
        cells[i][order.index(kind)] = pick(["nan", "NaN", "NA"])
    truth = np.delete(truth, gaps, axis=0)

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
    places, values = truth[:, :-1], truth[:, -1]
    return Written(data, kind, dim, right, places, values, style != "none", kind, empty=len(gaps))


def with_a_decoy(rng, pick):
    """The names point at another column than that of x, or than that of the energy."""
    s = np.linspace(-1.5, 1.5, rng.integers(12, 90))
    a, b, scale = rng.uniform(0.5, 3), rng.uniform(0.1, 0.5), pick([0.1, 1, 60])
    x, u = scale * (s + 2), a * (s**2 - 1) ** 2 + b * s
    force = -(4 * a * s * (s**2 - 1) + b) / scale * pick([1, 1, 1.66])
    energy = pick(["E", "Epot", "W(x)", "A", "E (kJ/mol)"])
    part = pick(["V_bias", "bias potential", "Kinetic energy", "U_wall", "Coulomb energy"])
    counter, place = pick(["No.", "Step", "Frame", "i"]), pick(["d (nm)", "Bond length", "R_OH"])
    names, columns, chosen = pick(
        [
            (["r", energy, pick(["F", "f", "F (pN)", "F(r)"])], [x, u, force], (0, 1)),
            (["x", energy, part], [x, u, -0.9 * u], (0, 1)),
            ([counter, place, "Energy"], [np.arange(s.size) + pick([0, 1]), x, u], (1, 2)),
        ]
    )
    own = printed("  ".join(names), columns, "potential", chosen, np.zeros(s.size, bool))
    return own._replace(headed=False)  # so it may be a question


def inner_bins(rng, count):
    """A few in a row, and perhaps one more."""
    start = rng.integers(2, count - 4)
    run = range(start, min(start + rng.integers(1, 2 + count // 15), count - 2))
    return sorted({*run, *rng.integers(1, count - 1, rng.integers(2))})


def by_a_program(rng, pick):
    """In its own format, with its own marks. The user may mistake a force for a gradient."""
    program = pick([lammps, plumed, colvars, wham, gmx_wham, gmx_sham])
    count, ring = int(rng.integers(30, 90)), rng.random() < 0.3
    a, b = rng.uniform(0.5, 3), rng.uniform(0.1, 0.5)
    if ring and program in (lammps, plumed, colvars):
        x, period = (np.arange(count) + 0.5) * 2 * np.pi / count - np.pi, 2 * np.pi
        u, slope = a * np.cos(2 * x + 1) + b * np.sin(x), b * np.cos(x) - 2 * a * np.sin(2 * x + 1)
    else:
        s, scale, period = np.linspace(-1.5, 1.5, count), pick([0.1, 1, 60]), None
        x, u = scale * (s + 2), a * (s**2 - 1) ** 2 + b * s
        slope = (4 * a * s * (s**2 - 1) + b) / scale
    gaps = np.zeros(count, bool)
    if rng.random() < 0.5:
        gaps[inner_bins(rng, count)] = True
    own = program(pick, x, u, slope, gaps, period)._replace(period=period)
    if own.instead:
        return own._replace(instead=own.instead._replace(values=-own.instead.values, period=period))
    if own.kind in SIGNS:
        own = own._replace(asked=pick([*SIGNS]), values=SIGNS[own.kind] * own.values)
    return own


def printed(title, columns, kind, chosen, gaps, name="landscape.dat"):
    cells = [[f"{value:.9g}" for value in row] for row in zip(*columns, strict=True)]
    truth = np.array(cells, float)[~gaps][:, chosen]
    data = "\n".join([title, *map("  ".join, cells), ""]).encode()
    return Written(data, kind, 1, chosen, truth[:, :1], truth[:, 1], True, kind, name, gaps.sum())


def lammps(pick, x, u, slope, gaps, period):
    more = "RADIANS" if period else pick(["", f"R {x[0]:.9g} {x[-1]:.9g}", "FP 0 0 EQ 1.5"])
    title = f"# {pick(PROSE)}\n\nMADE_UP\nN {x.size} {more}\n"
    kind, column = pick([("potential", 2), ("force", 3)])
    return printed(title, [1 + np.arange(x.size), x, u, -slope], kind, (1, column), gaps & False)


def plumed(pick, x, u, slope, gaps, period):
    value, derivative = pick([("file.free", "der_d1"), ("ff", "dff_d1"), ("ext.bias", "der_d1")])
    title = f"#! FIELDS d1 {value} {derivative}\n#! SET min_d1 -pi\n#! SET max_d1 pi\n"
    title += f"#! SET periodic_d1 {'true' if period else 'false'}"
    kind, column = pick([("potential", 1), ("gradient", 2)])
    gaps = gaps & (value == "ff")  # the logarithm of a histogram
    columns = x, np.where(gaps, np.inf, u), np.where(gaps, np.nan, slope)
    return printed(title, columns, kind, (0, column), gaps)


def colvars(pick, x, u, slope, gaps, period):
    step = np.ptp(x) / (x.size - 1)
    title = f"# 1\n# {x[0] - step / 2:.14e} {step:.14e} {x.size} {int(bool(period))}\n"
    gradient = printed(title, [x, np.where(gaps, 0, slope)], "gradient", (0, 1), gaps, "a.grad")
    if pick([True, False]):
        return gradient
    if gaps.any():  # ABF integrates them as 0
        u = np.append(0, np.where(gaps, 0, slope)[:-1].cumsum() * step)
        return printed(title, [x, u], "potential", (0, 1), gaps, "a.pmf")._replace(instead=gradient)
    unvisited = np.arange(x.size) < pick([0, 0, 3])  # by metadynamics, at the start
    u = np.where(unvisited, u[unvisited.sum()], u)
    return printed(title, [x, u], "potential", (0, 1), unvisited, "a.pmf")


def wham(pick, x, u, slope, gaps, period):
    u = np.where(gaps, np.inf, u)
    title, errors = "#Coor\t\tFree\t+/-\t\tProb\t\t+/-", np.where(gaps, np.nan, 0.1)
    if pick([True, True, False]):
        return printed(title, [x, u, errors, np.exp(-u), 0 * x], "potential", (0, 1), gaps)
    u = 30 * (u - u.min()) / np.ptp(u[~gaps])  # so high that its probability is printed as 0
    columns = x, u, errors, np.exp(-u).round(6), 0 * x
    return printed(title, columns, "potential", (0, 1), gaps)._replace(asked="density")


def gmx_wham(pick, x, u, slope, gaps, period):
    """The profile is −ln of a probability in kT, in which empty bins stay at 0."""
    u = np.where(gaps, 0, u + pick([15, 40]))
    return printed("@TYPE xy", [x, u - u[0]], "potential", (0, 1), gaps, "profile.xvg")


def gmx_sham(pick, x, u, slope, gaps, period):
    x, y, letters = x[::4], x[::6], "ABCDEFGHIJKL"
    level = np.minimum(u[::4, None] - u.min() + np.arange(y.size), 10).astype(int)
    level[-2:, -3:] = level[gaps[::4], 0] = 11
    lines = ["/* XPM */", '/* title:   "Gibbs Energy Landscape" */', f'"{x.size} {y.size} 12 1",']
    lines += [f'"{c}  c #000000 " /* "{i / 2}" */,' for i, c in enumerate(letters)]
    lines += [f"/* {n}-axis: {' '.join(map(str, a))} */" for n, a in (("x", x), ("y", y))]
    lines += ['"' + "".join(letters[i] for i in row) + '",' for row in level.T[::-1]]
    places = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
    values, data = np.where(level == 11, np.inf, level / 2).ravel(), "\n".join(lines).encode()
    count = (level == 11).sum()
    return Written(data, "potential", 2, None, places, values, True, "potential", "g.xpm", count)


def outcome(own, folder):
    """Whether it was "read" at once, or after "advice". Anything else is a fault."""
    (path := folder / own.name).write_bytes(own.data)
    options, how = {"kind": own.asked}, "read"
    for _ in range(4):
        try:
            with warnings.catch_warnings(action="error"):
                found = samples.read(path, dim=own.dim, **options)
            break
        except (ValueError, UserWarning) as objection:
            if own.instead and ".grad file" in str(objection):
                return outcome(own.instead, folder)
            if not (advised := advice(own, str(objection))):
                return f"no advice: {objection}"
            if advised.keys() != {"missing"} and own.asked == own.kind:
                how = "advice"
            options |= advised
    else:
        return "the advice goes in circles"
    right = np.array_equal(found.places, own.places) and np.array_equal(found.values, own.values)
    right &= np.isclose(found.periods[0] or 0, own.period or 0)
    return how if right else f"misread: {found.reading}"


def advice(own, text):
    """What a user takes from a message, who knows the columns but not the sign of a slope."""
    for columns, kind in re.findall(r"columns=(\(.*?\))(?: and with kind='(\w+)')?", text):
        if ast.literal_eval(columns) == own.columns:
            return {"chosen": own.columns} | ({"kind": kind} if kind else {})
    if kind := re.search(r"read it with kind='(\w+)'", text):
        return {"kind": kind[1]}
    missing = re.search(rf"\b{own.empty} of \d+ (?:bins|rows).*?missing='(\w+)'", text)
    return missing and {"missing": missing[1]}
