import bz2
import gzip
import warnings
from math import inf

import pytest

import cpqp
from cpqp._formats import parse_problem

from support.problems import assert_same

CLEAN = """NAME          SMALL
ROWS
 N  COST
 L  CAP
 G  NEED
COLUMNS
    X         COST      1.0            CAP       2.0
    Y         CAP       3.0            NEED      4.0
RHS
    RHS       CAP       5.0            NEED      6.0
BOUNDS
 UP BND       X         7.0
QUADOBJ
    X         X         8.0            Y         1.0
    Y         Y         9.0
ENDATA
"""
EXPECTED = cpqp.Problem(
    [[8, 1], [1, 9]],
    [1, 0],
    [[2, 3], [0, 4]],
    row_lower=[-inf, 6],
    row_upper=[5, inf],
    lower=0,
    upper=[7, inf],
)
BOUND = " UP BND       X         7.0\n"
HESSIAN = CLEAN[CLEAN.index("QUADOBJ") : CLEAN.index("ENDATA")]


def edit(old, new, text=CLEAN):
    assert old in text
    return text.replace(old, new)


def read(content, warning=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = parse_problem(content.encode() if isinstance(content, str) else content, "f.mps")
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)
    return problem


SPACED = edit(
    "X   ", "X 1 ", edit("CAP  ", "C A P", edit(" CAP\n", " C A P\n", edit("BND ", "B ND")))
)
SAME = {
    "fixed": CLEAN,
    "free": "\n".join(
        " " * line.startswith(" ") + " ".join(line.split()) for line in CLEAN.split("\n")
    ),
    "spaces in names": SPACED,
    "tabs": edit("    ", "\t"),
    "keywords as names": edit("CAP", "RHS", edit("NEED", "ROWS", edit(" Y     ", " ENDATA"))),
    "CRLF": edit("\n", "\r\n"),
    "CR": edit("\n", "\r"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without BOM": CLEAN.encode("utf-16-be"),
    "Latin-1 comment": ("* Mészáros\x85\n" + CLEAN).encode("latin-1"),
    "blank lines and comments": edit("\n", "\n\n   \n* ROWS\n"),
    "dollar comment": edit("7.0", "7.0 $ at most"),
    "lower case": CLEAN.lower(),
    "no final newline": CLEAN.rstrip(),
    "no set names": edit("    RHS   ", "          ", edit("BND", "   ")),
    "other triangle": edit(HESSIAN, "QUADOBJ\n Y X 1\n Y Y 9\n X X 8\n"),
    "QSECTION": edit("QUADOBJ", "QSECTION COST"),
    "QMATRIX": edit(HESSIAN, "QMATRIX\n Y Y 9 X 1\n X Y 1\n X X 8\n"),
    "OBJECT BOUND": edit("ENDATA", "OBJECT BOUND\n LO SMALL 0.0\nENDATA"),
    "a column in two runs": edit("RHS\n ", " X NEED 0\nRHS\n "),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_problem(form):
    assert_same(read(SAME[form]), EXPECTED)


def test_names():
    problem = read(SPACED)
    assert (problem.name, problem.variable_names, problem.row_names) == (
        "SMALL",
        ("X 1", "Y"),
        ("C A P", "NEED"),
    )


@pytest.mark.parametrize(
    ("text", "value"), [("1D3", 1000), ("1.d-2", 0.01), ("-.5", -0.5), ("+3", 3)]
)
def test_numbers(text, value):
    assert read(edit("2.0", text)).A[0, 0] == value
    assert read(edit("5.0", text)).row_upper[0] == value


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        (" UP BND X Inf", (0, inf)),
        (" UP BND X 1e20\n LO BND X -1e30", (-inf, inf)),
        (" UP BND X 9e19", (0, 9e19)),
        (" UP BND X 0", (0, 0)),
        (" UP BND X -1\n LO BND X -2", (-2, -1)),
        (" LO BND X 0\n UP BND X -1", (0, -1)),
        (" UP BND X 3\n MI BND X", (-inf, 3)),
        (" MI X", (-inf, inf)),
        (" PL BND X", (0, inf)),
        (" FR X 0", (-inf, inf)),
        (" FR BND X 0\n UP BND X 2", (-inf, 2)),
        (" FX X 2.5", (2.5, 2.5)),
    ],
)
def test_bounds(lines, bounds):
    problem = read(edit(BOUND, lines + "\n"))
    assert (problem.n, problem.lower[0], problem.upper[0]) == (2, *bounds)


def test_a_negative_upper_bound_frees_the_lower_one():
    assert read(edit("7.0", "-7"), warning="line 12: a negative UP").lower[0] == -inf


@pytest.mark.parametrize(
    ("kind", "width", "bounds"),
    [
        ("G", 2, (5, 7)),
        ("G", -2, (5, 7)),
        ("L", 2, (3, 5)),
        ("L", -2, (3, 5)),
        ("E", 2, (5, 7)),
        ("E", -2, (3, 5)),
        ("L", 0, (5, 5)),
    ],
)
def test_ranges(kind, width, bounds):
    problem = read(edit("BOUNDS", f"RANGES\n CAP {width} NEED 1\nBOUNDS", edit(" L ", f" {kind} ")))
    assert list(zip(problem.row_lower, problem.row_upper, strict=True)) == [bounds, (6, 7)]


def test_the_first_n_row_counts_unless_another_is_named():
    text = edit("RHS\n ", " Y OTHER 2\nRHS\n ", edit(" L ", " N OTHER\n L "))
    assert_same(read(text, warning="OTHER"), EXPECTED)
    assert list(read(edit("ROWS", "OBJNAME\n OTHER\nROWS", text), warning="COST").c) == [0, 2]


@pytest.mark.parametrize(
    ("before", "line"), [("BOUNDS", " TWO CAP 1\n"), ("QUADOBJ", " UP TWO Y 1\n")]
)
def test_the_first_set_counts(before, line):
    assert_same(read(edit(before, line + before), warning="'TWO'"), EXPECTED)


def test_the_first_set_of_ranges_counts():
    problem = read(edit("BOUNDS", "RANGES\n ONE CAP 1\n TWO NEED 1\nBOUNDS"), warning="'TWO'")
    assert (problem.row_lower[0], problem.row_upper[1]) == (4, inf)


def test_the_constant_is_minus_the_objectives_right_hand_side():
    assert read(edit("BOUNDS", " RHS COST 2.5\nBOUNDS")).constant == -2.5


@pytest.mark.parametrize("sense", ["OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE", "objsense\nmax"])
def test_maximising(sense):
    text = edit("ROWS", f"{sense}\nROWS", edit(HESSIAN, "QUADOBJ\n X X -8\n"))
    assert cpqp.solve(read(text)).objective == pytest.approx(1 / 16)  # x − 4x² at x = 1/8


def test_columns_first_seen_late():
    problem = read(edit("ENDATA", " W W 2\nENDATA", edit(BOUND, BOUND + " LO BND Z 1\n")))
    assert (problem.variable_names, problem.lower[2], problem.H[3, 3]) == (
        ("X", "Y", "Z", "W"),
        1,
        2,
    )


REFUSED = [
    ("RHS\n ", " X CAP 2\nRHS\n ", "twice, on line 7 and line 9"),
    ("BOUNDS", " RHS CAP 5\nBOUNDS", "twice, on line 10 and line 11"),
    (BOUND, BOUND * 2, "twice, on line 12 and line 13"),
    ("ENDATA", " Y Y 9\nENDATA", "twice, on line 15 and line 16"),
    ("COLUMNS", " E CAP\nCOLUMNS", "twice, on line 4 and line 6"),
    ("ENDATA", " Y X 1\nENDATA", "ambiguous. QMATRIX"),
    ("QUADOBJ", "QMATRIX", "line 14: QMATRIX must be symmetric"),
    ("QUADOBJ", "QSECTION CAP", "quadratic constraint"),
    ("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", "line 7: MARKER INTORG declares integer"),
    *((" UP ", f" {kind} ", f"line 12: a {kind} bound") for kind in ("BV", "LI", "UI", "SC")),
    *(
        ("ENDATA", f"{name}\nENDATA", f"line 16: .?{name}")
        for name in ("SOS", "QCMATRIX", "ELEMENT TYPE")
    ),
    ("ENDATA\n", "", "truncated"),
    ("ENDATA\n", "ENDATA\nQMATRIX\n X X 1\n", "follows ENDATA"),
    ("2.0", "2,5", "line 7: '2,5' is not a number"),
    ("2.0", "2_0", "line 7: '2_0' is not a number"),
    ("2.0", "nan", "line 7: .* not a finite number"),
    ("5.0", "nan", "line 10: 'nan' is not a number"),
    ("NEED      4.0", "NED       4.0", "line 8: row 'NED' is not declared"),
    ("NEED      4.0", "NEED", "line 8: expected"),
    ("X         7.0", "X", "line 12: 'X' is not a number"),
    ("8.0", "-8.0", "not convex"),
    (CLEAN, "", "empty"),
    (CLEAN, "<html>404</html>", "line 1"),
]


@pytest.mark.parametrize(("old", "new", "cause"), REFUSED)
def test_refusals_name_the_file_the_line_and_the_cause(old, new, cause):
    with pytest.raises(cpqp.InvalidProblem, match=f"^f.mps: .*{cause}"):
        read(edit(old, new))


@pytest.mark.parametrize(
    ("opening", "sense", "warning"),
    [
        ("*SENSE:Maximize\n", "max", "line 1: maximising"),
        ("\ufeff* by PuLP\r\n*SENSE:Maximize\r\n", "max", "line 2: maximising"),
        ("*SENSE:Minimize\n", "min", None),
        ("*SENSE:Maximize\nOBJSENSE\n MIN\n", "min", "OBJSENSE says MIN"),
        ("*SENSE:Minimize\nOBJSENSE\n MAX\n", "max", None),
    ],
)
def test_pulps_record_of_the_sense(opening, sense, warning):
    assert read(opening + edit(HESSIAN, ""), warning).sense == sense
