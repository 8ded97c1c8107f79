"""Whatever text or bytes come in, the answer is a result or a clear error."""

import contextlib
import io
import math
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import levytab as lt
from levytab._input.files import samples

FORMULA = [*"xz0129.e+-*/^()|,<>= ²π", "**", "sin(", "where(", "min(", "inf", "1e999", "np."]
FILE = [*'0123456789.,;\t \n\n\n\r#@&"-e{}|/x', "nan", "inf", "*^", "1e400", "#! FIELDS ", "\ufeff"]
STORED = sorted((ROOT / "tests" / "stored").glob("*.npz"))
INPUTS = sorted((ROOT / "tests" / "inputs").iterdir())


@contextlib.contextmanager
def only_clear_errors(*words):
    """Each of ours names its subject, and gives a remedy after a semicolon or a full stop."""
    try:
        yield
    except ValueError as error:
        text = str(error)
        if not (any(word in text for word in words) and ("; " in text or ". " in text)):
            raise


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "given.dat"


def spliced(data, whole, pieces):
    for _ in range(data.draw(st.integers(1, 4))):
        at, cut = data.draw(st.integers(0, len(whole))), data.draw(st.integers(0, 6))
        whole = whole[:at] + data.draw(pieces) + whole[at + cut :]
    return whole


@settings(max_examples=400)
@given(st.lists(st.sampled_from(FORMULA), max_size=14).map("".join) | st.text(max_size=8))
def test_formulas(text):
    with only_clear_errors("formula"):
        assert lt.Process(text, 1)._phi([-1.0, 0.0, 2.0]).shape == (3,)


# The reader may warn of a file, by its name. Any other warning is a fault.
named_warnings = pytest.mark.filterwarnings("ignore:.*given.dat:UserWarning")


@named_warnings
@settings(max_examples=600)
@given(st.data(), st.sampled_from(INPUTS), st.sampled_from(["potential", "density"]), st.booleans())
def test_files_of_samples(scratch, data, path, kind, ring):
    pieces = st.lists(st.sampled_from(FILE), max_size=12).map(lambda p: "".join(p).encode())
    start = data.draw(st.sampled_from([path.read_bytes(), b""]))
    scratch.write_bytes(spliced(data, start, pieces | st.binary(max_size=3)))
    with only_clear_errors("given.dat", "sample"):
        process = lt.Process.from_samples(scratch, 1, kind=kind, period=4.5 if ring else None)
        assert not np.isnan(process._phi(process._phi.hints)).any()


@named_warnings
@settings(max_examples=400)
@given(st.data(), st.sampled_from(INPUTS), st.sampled_from([None, ((0, 1), (0, 1))]))
def test_files_of_surfaces(scratch, data, path, axes):
    pieces = st.lists(st.sampled_from(FILE), max_size=4).map(lambda p: "".join(p).encode())
    scratch.write_bytes(spliced(data, path.read_bytes(), pieces | st.binary(max_size=3)))
    with only_clear_errors("given.dat", "sample"):
        found = samples.read(scratch, "potential", 2, missing="forbidden", axes=axes)
        assert math.prod(np.unique(axis).size for axis in found.places.T) == found.values.size
        assert not np.isnan(found.values).any()


@settings(max_examples=200)
@given(st.data(), st.sampled_from(STORED), st.booleans())
def test_stored_files(scratch, data, path, inside):
    pieces = st.binary(max_size=4) | st.sampled_from([b"9" * 30, b"null", b"[]", b"O", b"-1"])
    if inside:  # past the checksums
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(scratch, "w") as new:
            victim = data.draw(st.sampled_from(old.namelist()))
            for name in old.namelist():
                whole = old.read(name)
                head = spliced(data, whole[:400], pieces) if name == victim else whole[:400]
                new.writestr(name, head + whole[400:])
    else:
        scratch.write_bytes(spliced(data, path.read_bytes(), pieces))
    with only_clear_errors("given.dat"):
        assert repr(lt.load(scratch)).startswith("levytab")


@pytest.mark.parametrize("size", [10**30, 10**15])
def test_a_file_that_declares_a_huge_shape(scratch, size):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (size,)}
    )
    scratch.write_bytes((ROOT / "tests" / "stored" / "run-1.npz").read_bytes())
    with zipfile.ZipFile(scratch, "a") as archive:
        archive.writestr("more.npy", header.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        lt.load(scratch)
