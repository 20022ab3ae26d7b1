import gzip
import lzma
import re
import warnings
from math import inf

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import cpqp
from cpqp._formats import parse_problem

from support.problems import KINDS, assert_same, planted

CLEAN = """Minimize
 cost: x - 2 y + [ 8 x ^2 + 2 x * y + 9 y ^2 ] / 2
Subject To
 cap: 2 x + 3 y <= 5
 need: 4 y >= -6
Bounds
 x <= 7
 y free
End
"""
PARTS = {
    "H": [[8, 1], [1, 9]],
    "c": [1, -2],
    "A": [[2, 3], [0, 4]],
    "row_lower": [-inf, -6],
    "row_upper": [5, inf],
    "lower": [0, -inf],
    "upper": [7, inf],
}
GUROBI = "\\ Model m\n\\ LP format - for model browsing. Use MPS format to capture full detail.\n"


def edit(old, new, text=CLEAN):
    assert old in text
    return text.replace(old, new)


def renamed(x, y):
    return re.sub(r"\b[xy]\b", lambda match: x if match[0] == "x" else y, CLEAN)


def read(content, warning=None, name="misnamed.mps"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = parse_problem(content.encode() if isinstance(content, str) else content, name)
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)
    return problem


SAME = {
    "clean": CLEAN,
    "no spaces": "min\nx-2y+[8x^2+2x*y+9y^2]/2\nst\n2x+3y<=5\n4y>=-6\nbounds\nx<=7\ny free\nend",
    "a word to a line": edit(
        "Subject\nTo", "s.t.", edit("y\nfree", "y free", CLEAN.replace(" ", "\n"))
    ),
    "text after headers": edit("\n c", " c", edit("Bounds\n", "Bounds ")),
    "upper case": CLEAN.upper(),
    "indented": "".join(f"\t{line}\n\n" for line in CLEAN.splitlines()),
    "other keywords": edit("Minimize", "minimise", edit("Subject To", "such  that")),
    "other comparisons": edit("<= 5", "=< 5", edit(">=", ">", edit("x <= 7", "7 => x"))),
    "comments": "\\ end\n\\* a\nbounds *\\\n" + edit("+ 3", "\\* - x *\\ + \\ - x\n 3") + "\\ bye",
    "an open comment": edit(" cap", "\\*** rows\n cap", edit("Bounds", "\\* more *\\\nBounds")),
    "squares": edit("x ^2", "x * x", edit("y ^2", "y ^ 2")),
    "both triangles": edit("2 x * y", "x * y + y * x"),
    "minus before a bracket": edit("+ [ 8 x ^2 +", "- [ - 8 x ^2 ] / 2 + ["),
    "a variable twice": edit("x - 2 y", "3 x - 2 y - 2 x", edit("3 y", "y + 2 y")),
    "numbers": edit("2 x + 3 y", "+.2e1 x - -3. y", edit("= 5", "= +5E+00")),
    "infinities": edit("y free", "-INFINITY <= y <= +inf", edit("x <=", "0 <= x <=")),
    "huge bounds": edit("y free", "y >= -1e30\n inf >= y"),
    "free, then bounded": edit("x <= 7", "x free\n 7 >= x >= 0"),
    "an infinite range": edit("cap:", "cap: -inf <="),
    "empty sections": edit("End", "bin\ngeneral\nsemi-continuous\nSOS\nEnd"),
    "lazy constraints": edit(" need", "Lazy Constraints 2\n need"),
    "namesake rows": edit("need", "cap"),
    "a long line": edit("cost: x", "cost: x" + " + 0 x" * 20_000),
    "edited after Gurobi": GUROBI + edit("2 x + 3 y <= 5", "2x+3y<=5"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "latin-1": renamed("é", "ü").encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_problem(form):
    assert_same(read(SAME[form]), cpqp.Problem(**PARTS))


@pytest.mark.parametrize("header", ["", GUROBI])
@pytest.mark.parametrize(
    "names",
    [
        ("x[1,2]", "f[New-York,a[1]]"),
        ("x(1)#0", "a.b_{2}"),
        ("e1", "E"),
        ("inf", "infinity"),
        ("inflow", "nan"),
        ("st", "end"),
        ("bin", "free"),
        ("max", "bounds"),
    ],
)
def test_odd_names(header, names):
    problem = read(header + renamed(*names))
    assert_same(problem, cpqp.Problem(**PARTS))
    assert (problem.variable_names, problem.row_names) == (names, ("cap", "need"))


@pytest.mark.parametrize("names", [("1a", "2a"), ("a-b", "c*d"), ("a<b", "c\\d")])
def test_names_that_only_spaces_set_apart(names):
    problem = read(GUROBI + renamed(*names), "are read as names")
    assert_same(problem, cpqp.Problem(**PARTS))
    assert problem.variable_names == names


@pytest.mark.parametrize(
    ("old", "new", "changes", "warning"),
    [
        ("cost: x", "cost: 3 + x - 0.5", {"constant": 2.5}, None),
        ("/ 2", "/ 2 -7", {"constant": -7}, None),
        ("cap:", "cap: -3 <=", {"row_lower": [-3, -6]}, None),
        ("need:", "need: 1 >=", {"row_upper": [5, 1]}, None),
        ("<= 5", "= 5", {"row_lower": [5, -6]}, None),
        ("need: 4 y", "need:", {"A": [[2, 3], [0, 0]]}, None),
        ("x <= 7", "x = -2", {"lower": [-2, -inf], "upper": [-2, inf]}, None),
        ("x <= 7", "x <= -1", {"upper": [-1, inf]}, "line 7: 'x' has a negative upper bound"),
        ("y free", "y free\n x <= 8", {"upper": [8, inf]}, "replaces that on line 7"),
        (" need", "User Cuts\n need", {}, "user cuts are read as ordinary"),
    ],
)
def test_meanings(old, new, changes, warning):
    assert_same(read(edit(old, new), warning), cpqp.Problem(**PARTS | changes))


WRITERS = {
    "CPLEX": (
        "\\ENCODING=ISO-8859-1\n\\Problem name: \n\nMaximize\n obj1: 2 u#0 + [ - 2 u#0 ^2 ] / 2"
        "\n       + 3\nSubject To\n r#0: u#0 - Rgr#0  = -2\nBounds\n      u#0 Free\n"
        " 0 <= Rgr#0 <= 2.5\nEnd\n"
    ),
    "Gurobi": (
        f"{GUROBI}Maximize\n  2 u[0] + 3 Constant + [ - 2 u[0] ^2\n   ] / 2 \nSubject To\n"
        " r[0]: u[0] + Rgr[0] = 0.5\nBounds\n u[0] free\n Rgr[0] <= 2.5\n Constant = 1\nEnd\n"
    ),
    "Pyomo": (
        "\\* Source Pyomo model name=unknown *\\\n\nmax \nmax:\n+3 ONE_VAR_CONSTANT\n+2 1u\n+ [\n"
        "-2 1u ^ 2\n] / 2\n\ns.t.\n\nr_l_r_:\n+1 1u\n>= -2\n\nr_u_r_:\n+1 1u\n<= 0.5\n\nbounds\n"
        "   1 <= ONE_VAR_CONSTANT <= 1\n   -inf <= 1u <= +inf\nend\n"
    ),
    "PuLP": (
        "\\* m *\\\nMaximize\nOBJ: 2u + 6.5 end\nSubject To\n1: 2u <= 0.5\nst: end\n - 2u <= 0\n"
        "Bounds\n end free\nEnd\n"
    ),
}


@pytest.mark.filterwarnings("ignore:.*are read as names")
@pytest.mark.parametrize("writer", WRITERS)
def test_each_writers_manner(writer):
    solution = cpqp.solve(parse_problem(WRITERS[writer].encode(), "f"), "active_set")
    assert solution.objective == pytest.approx(3.75)


def test_an_empty_objective_and_a_variable_that_only_has_bounds():
    expected = cpqp.Problem(c=[0, 0], A=[[1, 0]], b=1, lower=[0, 2], sense="max")
    assert_same(read("max\n obj:\nst\n x = 1\nbounds\n z >= 2\nend"), expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_what_highs_writes(tmp_path, kind, seed):
    problem, optimum = planted(seed, kind, sparse=True)
    sign, highs = (-1) ** seed, highspy.Highs()
    highs.silent()
    for lower, upper, cost in zip(problem.lower, problem.upper, sign * problem.c, strict=True):
        highs.addVariable(lower, upper, cost)
    A, H = sp.csr_array(problem.A), sp.csc_array(sp.tril(sign * problem.H))
    highs.addRows(
        problem.m, problem.row_lower, problem.row_upper, A.nnz, A.indptr, A.indices, A.data
    )
    highs.passHessian(problem.n, H.nnz, 1, H.indptr, H.indices, H.data)
    highs.changeObjectiveOffset(sign * problem.constant)
    highs.changeObjectiveSense(highspy.ObjSense(sign))
    highs.writeModel(str(tmp_path / "p.lp"))
    again = cpqp.read_problem(tmp_path / "p.lp")
    assert sign * cpqp.solve(again, "active_set").objective == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edit("End\n", ""), "line 8: .*without End.*truncated"),
        (CLEAN[:60], "line 2: .*truncated"),
        (CLEAN * 2, "line 10: text follows End"),
        (edit(" / 2", ""), "line 2: ] must be followed by / 2"),
        (edit("/ 2", "/ 4"), "line 2: ] must be followed by / 2"),
        (edit("x ^2", "x ^3"), "line 2: expected a square"),
        (edit("8 x ^2", "8 x"), "line 2: expected a square"),
        (edit("x * y", "x * y * y"), r"line 2: expected \+, - or ]"),
        (edit("cost: x", "cost: x^2"), "line 2: .*products as in"),
        (edit("cost: x", "cost: x/2"), "line 2: .*found '/'"),
        (edit("cost: x", "cost: −x"), "line 2: .*found '−'"),
        (edit("/ 2", "/ 2 + 1,5"), "line 2: .*found ','"),
        (edit("cost: x", "cost: 1e999 + x"), "line 1: .*constant is inf"),
        (edit("3 y", "1e999 y"), "line 4: a coefficient of 'y' is inf"),
        (edit("8 x", "-8 x"), "not convex"),
        (edit("+ 3 y", "3 y"), "line 4: .*found '3'"),
        (edit("3 y", "3 y + 1"), "line 4: a number stands alone"),
        (edit("<= 5", "<= 5 y\n - x <= 1"), "line 4: expected the line to end"),
        (edit("<= 5", "<= y"), "line 4: expected a number on the right"),
        (edit("<= 5", "<= nan"), "line 4: expected a number on the right"),
        (edit("<= 5", ">= 1e30"), "line 4: no number meets"),
        (edit("2 x + 3 y <= 5", "5 >= 2 x"), "line 4: put the variables on the left"),
        (edit("cap:", "cap: 1 >="), "line 4: the two comparisons"),
        (edit("x <= 7", "2 x <= 7"), "line 7: expected a comparison"),
        (edit("x <= 7", "x <= y"), "line 7: a bound compares one variable"),
        (edit("Bounds", "Bounds:"), "line 6: the colon"),
        (edit("3 y", "[ y ^2 ]"), "line 4: .*quadratic constraint"),
        (edit("cap:", "cap: x = 1 ->"), "line 4: .*indicator constraint"),
        (edit("End", "Generals\n x\nEnd"), "line 9: .*integer variables"),
        (edit("End", "Binaries x\nEnd"), "line 9: .*binary variables"),
        (edit("End", "Generals\nbin\nEnd", renamed("bin", "y")), "line 9: .*integer variables"),
        (edit("End", "Semi-Continuous\n x\nEnd"), "semi-continuous variables"),
        (edit("End", "SOS\n s: S1 :: x:1 y:2\nEnd"), "special ordered sets"),
        (edit("End", "PWLObj\n x: (0, 0) (1, 1)\nEnd"), "piecewise-linear"),
        (edit("End", "General Constraints\n g: x = MAX ( y , 1 )\nEnd"), "general constraints"),
        (edit("End", "Scenario 0\nEnd"), "a scenario"),
        (edit("Minimize", "Minimize multi-objectives"), "line 1: .*multi-objectives"),
        (edit("Bounds", "Maximize\n y\nBounds"), "line 6: a second objective"),
        (GUROBI + edit("2 x + 3 y", "x+y"), "line 6: 'x\\+y' may be one name"),
        ("max: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve"),
        (edit("Minimize", "Minimiez"), "line 1: expected Minimize or Maximize"),
        ("\\ nothing\nmin\nend", "no variables"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(text, cause):
    with pytest.raises(cpqp.InvalidProblem, match=f"^f.lp: .*{cause}"):
        read(text, name="f.lp")


def test_mps_in_a_file_named_lp(tmp_path):
    cpqp.write_problem(cpqp.Problem(**PARTS), tmp_path / "p.qps")
    assert_same(read((tmp_path / "p.qps").read_bytes(), name="p.lp"), cpqp.Problem(**PARTS))


@pytest.mark.filterwarnings("error", "ignore::cpqp.ProblemWarning")
@pytest.mark.parametrize("original", [CLEAN, *WRITERS.values()], ids=["clean", *WRITERS])
def test_a_mutated_file_gives_a_problem_or_our_own_error(original):
    pieces = re.findall(r"\s+|\S+", original)
    words = [*pieces, *"[]^*/:\\=<.é\0", "inf", "-inf", "1e999", "1e308", "\nbin\n", "\\*", "->"]
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        mutant = list(pieces)
        for place in random.integers(len(mutant), size=random.integers(1, 4)):
            new = words[random.integers(len(words))]
            mutant[place] = ("", new, mutant[place] + new)[random.integers(3)]
        try:
            outcomes.add(type(parse_problem("".join(mutant).encode(), "f.lp")))
        except cpqp.InvalidProblem as error:
            outcomes.add(str(error).partition(":")[0])
    assert outcomes == {cpqp.Problem, "f.lp"}
