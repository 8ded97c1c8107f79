import numpy as np
import pytest

from levytab._input.files import limits, samples

PLAIN = "-1.5,2.25\n0,0\n1.5,1e-3\n"
SEMICOLONS = "-1,5;2,25\r\n0;0\r\n1,5;1,0E-03\r\n"


def read(tmp_path, content, chosen=None, dataset=None):
    path = tmp_path / "samples.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    places, values, *_ = samples.read(path, "potential", 1, chosen=chosen, dataset=dataset)
    return places[:, 0], values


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
        "1.5,1e-3\n-1.5,2.25\n0,0\n0,0\n",
        "0,1\n" + PLAIN,
        ",0,1\n0,-1.5,2.25\n1,0,0\n2,1.5,1e-3\n",
        ",x,error,F\n3,-1.5,,2.25\n8,0,0.1,0\n9,1.5,,1e-3\n",
        '"x" "energy"\n"1" -1.5 2.25\n"2" 0 0\n"3" 1.5 1e-3\n',
        "#! FIELDS d1 file.free der_d1\n#! SET periodic_d1 false\n-1.5 2.25 1\n0 0 2\n1.5 1e-3 4\n",
        "#Coor\t\tFree\t+/-\t\tProb\t\t+/-\n-1.5\t2.25\tnan\t1\t0\n0\t0\tnan\t2\t0\n1.5\t1e-3\tnan\t3\t0",
        "# 1\n# -2.25 1.5 3 0\n\n-1.5 2.25\n0 0\n1.5 1e-3\n",
        '@ s0 legend "error"\n@ s1 legend "PMF"\n-1.5 1 2.25\n0 3 0\n1.5 2 1e-3\n',
        '@ title "x"\n' + PLAIN,
        ' x "Free energy" note\n1 -1.5 2.25 "a, b"\n2 0 0 ok\n0 1.5 1e-3 ok\n',
        "@TYPE xydy\n-1.5 2.25 1\n0 0 3\n1.5 1e-3 2\n",
        "error,PMF,x\nkT,kT,nm\n1,2.25,-1.5\n3,0,0\n2,1e-3,1.5\n",
        "# Free energy profile\n" + PLAIN + "Total,2.251\n",
        "-1.5 2.25 i\n0 0 i\n1.5 1e-3 o\n",
        "3\n-1.5 2.25\n0 0\n1.5 1.0-003\nend of data\n",
        "{{-3/2, 2.25`16.}, {0, 0}, {1.5, 1.*^-3}}",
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
        ("0,1\n1,2\n2,4\n0.5,3\n1.5,1\n2.5,1\n", "2 data sets.*line 4.*dataset=0"),
        ("0 1\n1 2\n&\n2 1\n3 5\n", "2 data sets"),
        ("4,-2\n1,-1\n0,0\n1.1,1\n", r"columns=\(1, 0\)"),
        ("0 5 0.3\n0.5 2 0.1\n1 7 0.2\n", r"2 = 0.3, 0.1.*columns=\(0, 1\)"),
        ("0,1\n1,2\n1,3\n", "line 3.*repeated from line 2"),
        ("n/a, 4\n1, 2\n2, 3\n3, 1\n4, 1\n", "line 1"),
        (",x,phi\n0,1.5,\n1,2.5,\n", "none of values"),
        ("x,F,error\n0,,0.1\n1,,0.2\n", "line 2.*empty"),
        ('x,F,error\n0,"1,234.5",0.1\n1,"2,345.5",0.2\n', "line 2.*thousands"),
        ("0;1.234,5;0,1\n1;2.345,5;0,2\n", "line 1.*thousands"),
        ("0,5\t1 234,5\n1,5\t2 345,5\n", "line 2.*thousands"),
        ("0 999.5\n1 1'234.5\n2 12.5\n", "line 2.*thousands"),
        ("0,999.5\n1,1,234.5\n2,12.5\n", "line 2.*thousands"),
        ("x,F\n0,1,234.5\n1,2,345.5\n2,1,100.5\n", "thousands"),
        ("0,5;1\n1,5;\n2,5;3\n", "line 2.*empty"),
        ("x,F\n0,1\n,2\n2,3\n", "line 3.*the place"),
        ("x,F\n0,1\n1,2\n2o,3\n", "line 4"),
        ("0 0\n1 0\n2 0\n2 5\n3 5\n4 5\n", "line 4.*repeated"),
        ("", "fewer than two"),
        (b"PK\x03\x04junk", "binary"),
    ],
)
def test_ambiguous_files_name_the_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(tmp_path, PLAIN)


def test_a_profile_is_not_taken_for_gnuplots_matrix(tmp_path):
    with pytest.raises(ValueError, match=r"as with columns=\(0, 1\)"):
        read(tmp_path, "3 1 2 4\n4 0 1 2\n5 2 7 3\n")


def test_column_limit(tmp_path):
    with pytest.raises(ValueError, match="limit of 1,000 columns"):
        read(tmp_path, ("1 " * 1100 + "\n") * 2)


def test_a_choice_of_columns_and_data_set(tmp_path):
    text = "a b c\n0 5 1\n1 6 3\n&\na b c\n0 7 2\n1 8 9\n"
    np.testing.assert_array_equal(read(tmp_path, text, ("c", 1), 1), [[2, 9], [7, 8]])
    with pytest.raises(ValueError, match="choose among 0 'a'"):
        read(tmp_path, text, ("c", "d"), 0)
    with pytest.raises(ValueError, match="holds 2 data sets"):
        read(tmp_path, text, (0, 1), 2)


@pytest.mark.parametrize("filler", [" ", "\t", ",", "1", "1,", '"', "(", "1 ", "\u0301", "#", "0."])
def test_a_long_title_is_passed_over(tmp_path, filler):
    """With a quadratic pattern each of these would take minutes."""
    assert read(tmp_path, f"my{filler * 300_000}well now\n\nx,y\n{PLAIN}")[0].size == 3
