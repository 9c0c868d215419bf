"""Text tables as Excel, R, MATLAB and pandas save them: the clean result, or a named cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import levygpu
from levygpu._cli import main
from levygpu._files.layout import Choices
from levygpu._files.table import read_table

VALUES = [[0.125, -1.5], [-0.25, 2e-05], [3.0, 0.75], [-0.0625, 1.0]]
CLEAN = "0.125,-1.5\n-0.25,2e-05\n3,0.75\n-0.0625,1\n"
ROWS = CLEAN.splitlines()


def indexed(form, separator=",", first=0):
    rows = (
        form.format(n + first) + separator + row.replace(",", separator)
        for n, row in enumerate(ROWS)
    )
    return "\n".join(rows)


FORMS = {
    "clean": CLEAN,
    "header": f"x,y\n{CLEAN}",
    "header with spaces": f'"first, in m", second noise\n{CLEAN.replace(",", ", ")}',
    "title": f"Increments for 2024\n\nx,y\n{CLEAN}",
    "padded title": f"My run,\n,\nx,y\n{CLEAN},\n,\n",
    "title alone": f"My run\n{CLEAN}",
    "comments": f"# x y\n% made by hand\n{CLEAN}# end",
    "blank rows": CLEAN.replace("\n", "\n\n  \n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "trailing commas": CLEAN.replace("\n", ",\r\n"),
    "empty first column": "".join(f",{row}\n" for row in ["x,y", *ROWS]),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "x;y\n" + CLEAN.replace(",", ";").replace(".", ","),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + r.replace(",", '"|"').replace(".", ",") + '"\n' for r in ROWS
    ).replace("|", ","),
    "true minus": CLEAN.replace("-", "−"),
    "MATLAB -ascii": "".join(f"  {a: .7e}  {b: .7e}\n" for a, b in VALUES),
    "pandas": ",0,1\n" + indexed("{}"),
    "pandas, named": "step,a,b\n" + indexed("{}"),
    "pandas, saved twice": ",Unnamed: 0,a,b\n" + indexed("{0},{0}"),
    "pandas, no index": f"0,1\n{CLEAN.replace('3,', '3.0,').replace(',1', ',1.0')}",
    "pandas, no header": indexed("{}"),
    "R write.csv": '"","V1","V2"\n' + indexed('"{}"', first=1),
    "R write.csv2": '"";"V1";"V2"\n' + indexed('"{}"', ";", 1).replace(".", ","),
    "R write.table": '"V1" "V2"\n' + indexed('"{}"', " ", 1),
    "times": "t,x,y\n" + indexed("0.{}"),
    "remarks": "x,y,remark\n" + CLEAN.replace("\n", ",checked\n", 3),
    "dates": "date,x,y\n" + indexed("2024-01-0{}", first=1),
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "in.CSV"


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_ordinary_forms(path, text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        path.write_bytes(text.encode(encoding))
        assert read_table(path, Choices())[0].tolist() == VALUES


def test_the_command_gives_the_librarys_areas_and_says_what_it_left_out(path, capsys):
    path.write_bytes("Lévy\n".encode("cp1252") + FORMS["pandas"].encode())
    assert main(["area", path.name, "--h", "1", "--seed", "0", "-o", "a.npz"]) == 0
    expected = levygpu.levy_area(VALUES, 1, rng=0)
    np.testing.assert_allclose(levygpu.load("a.npz").area[:, 0], expected, rtol=0, atol=1e-13)
    assert "column 1 is taken for an index" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message", "cure"),
    [
        ("x,y\n0.1,0.2\n\n0.3,abc\n", "line 4: 'abc' in column 2 is not a number", None),
        ("0.1,oops\n0.3,0.4\n0.5,0.6", "line 1: 'oops'", None),
        ("0.1\n0.3,0.4\n0.5,0.6", "line 2: it has 2 columns", None),
        ("$0.1,0.2\n$0.3,0.4", "line 1: '$0.1'", None),
        ("0.1,0.2\n0.3\n0.5,0.6", "line 2: it has 1 columns", None),
        ("0.1,0.2,0.7\n0.3,,0.8", "line 2: column 2 is empty", None),
        ("x,y\nNA,NA\n0.1,0.2", "line 2: 'NA'", None),
        ("0.1,0.2\n1_0,0.2", "line 2: '1_0'", None),
        (CLEAN * 100 + "x,y\n" + CLEAN, "line 401: 'x'", None),
        ("0,5;0,25\n1.234;0,5", "line 2: '1.234' in column 1 has '.'", None),
        ("0,125,-0,25\n0,05,1,5", "line 1: commas seem to mark both", None),
        ("x,y\n0,125,1,25\n0,5,1,5", "line 2: commas seem", None),
        ("", "no rows of numbers", None),
        ("x,y\n", "no rows of numbers: line 1", None),
        ("1,234\t5\n2,500\t7", "line 1: '1,234' in column 1 could have", "--decimal ,"),
        ("0,1\n5,2\n3,9", "line 1: it could be column names", "--column-names no"),
        (
            "".join(f"0.{n},{n % 4}.5,2\n" for n in range(9)),
            "line 1: column 1 rises evenly",
            "--columns 2,3",
        ),
        ("x,note,y\n0.1,a,0.2\n0.3,b,0.4", "line 2: 'a'", "--columns x,y"),
        ("x,y\n#DIV/0!,0.2\n0.3,0.4", "line 2: '#DIV/0!'", None),
        ("0.3,0.4\n#N/A,#N/A", "line 2: '#N/A'", None),
    ],
)
def test_what_is_ambiguous_or_malformed_is_named(path, capsys, text, message, cure):
    path.write_text(text)
    command = ["area", path.name, "--h", "1", "-o", "a.npz"]
    assert main(command) == 1
    printed = capsys.readouterr().err
    assert path.name in printed
    assert message in printed
    if cure:
        assert main(command + cure.split()) == 0
        assert levygpu.load("a.npz").dW.shape[1] == 2


@given(
    st.integers(0, 99),
    st.integers(1, 250),
    st.integers(2, 6),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ","), ("\t", ","), (" ", ",")]),
    st.booleans(),
)
def test_any_table_of_increments_keeps_every_bit(path, seed, rows, dim, marks, named):
    values = np.random.default_rng(seed).standard_normal((rows, dim)) * 10.0 ** (seed % 9 - 7)
    cells = [[f"w{i}" for i in range(dim)]] * named + [map(repr, row) for row in values.tolist()]
    path.write_text(
        "\n".join(marks[0].join(c.replace(".", marks[1]) for c in row) for row in cells)
    )
    np.testing.assert_array_equal(read_table(path, Choices())[0], values)


@pytest.mark.parametrize("text", ["0.1,0.2\n0.3,0.4\n0.5,0.6", "1,2\n3,4\n5,6"])
def test_a_few_rows_that_rise_evenly_are_read_with_a_warning(path, text):
    path.write_text(text)
    values, (note,) = read_table(path, Choices())
    assert values.shape == (3, 2)
    assert "column 1 rises evenly" in note
