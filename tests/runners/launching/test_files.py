import lzma

import pytest

SADDLE = "min\n [ x^2 + 2.000004 x*y + y^2 ] / 2\nbounds\n x <= 1\n y <= 1\nend\n"
WARNING = "saddle.lp: H has an eigenvalue of -2e-06"


@pytest.mark.parametrize("path", ["models", "models/*"])
def test_a_launch_tells_what_it_skips_and_what_it_doubts(cli, path):
    cli.write("models/saddle.lp", SADDLE)
    cli.write("models/more/model.txt", SADDLE)
    cli.write("models/notes.md", "")
    cli.write("models/.hidden", "")
    (cli.folder / "models/more/packed.LP.xz").write_bytes(lzma.compress(b"min\n x + 2\nend"))
    choices = "suite=files", f"suite.path={path}", "protocol=solve", "solver=active_set"
    err = cli("run", *choices, "runner=serial", "tracking=none").err
    assert "skipped 2 files (more/model.txt, notes.md)" in err
    assert WARNING in err
    assert cli.rows("SELECT problem FROM trials ORDER BY 1") == [("more/packed",), ("saddle",)]


def test_solve_warns_of_a_possible_saddle_point(cli):
    cli.write("saddle.lp", SADDLE)
    assert WARNING in cli("solve", "saddle.lp", "solver=active_set").err
