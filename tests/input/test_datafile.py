import numpy as np
import pytest

from levytab._input import datafile

PLAIN = "-1.5,2.25\n0,0\n1.5,1e-3\n"
SEMICOLONS = "-1,5;2,25\r\n0;0\r\n1,5;1,0E-03\r\n"


def read(tmp_path, content):
    path = tmp_path / "samples.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return datafile.read_columns(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "x,phi\n" + PLAIN,
        "phi,x\n2.25,-1.5\n0,0\n1e-3,1.5\n",
        "My well\n2026 run 3\n\nx [nm], Φ [kT]\n" + PLAIN,
        "# comment\n% another\n-1.5 2.25 # note\n\n   0    0\n# mid\n1.5 1D-3",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",\n,,\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("-1.5", "−1.5"),
        "sep=;\r\n" + SEMICOLONS,
        SEMICOLONS.replace(";", " "),
        '"x","y"\n"-1,5","2,25"\n0,0\n"1,5","1e-3"\n',
        "\ufeff" + PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("x (µm);Energie\n" + SEMICOLONS).encode("cp1252"),
    ],
)
def test_forms_read_alike(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), [[-1.5, 0, 1.5], [2.25, 0, 1e-3]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n1,5,2,5\n2,3\n", "line 2"),
        ("0 1 2\n1 2 3\n2 3 4\n", "line 1"),
        ("0;1,234\n1;2,500\n", "line 1.*thousands"),
        ("0.5;1\n1,5;2\n", "line 2.*thousands"),
        ("0,1\n1,\n2,3\n", "line 2"),
        ("0,1\n1,nan\n2,3\n", "line 2"),
        ("x,y\n#DIV/0!,1\n1,2\n2,3\n", "line 2"),
        ("x,y\nca. 0,1\n1,2\n2,3\n", "line 2"),
        ("0,1o\n1,2\n2,3\n", "line 1"),
        ("x,y\n0,n/a\n1,2\n2,3\n", "line 2"),
        ("0,1\n1,10²\n", "line 2"),
        ("0,1\n2,2\n1,3\n3,1\n", "line 3.*order"),
        ("0,1\n1,2\n1,3\n", "line 3.*repeated"),
        ("", "fewer than two"),
        (b"PK\x03\x04junk", "binary"),
    ],
)
def test_ambiguous_files_name_the_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(datafile, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(tmp_path, PLAIN)
