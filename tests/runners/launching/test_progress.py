import os
import pty
import subprocess
import termios

import pytest

from support.cli import CPQP, QUICK, TINY

FAILING = """
class Failing:
    def solve(self, problem, tolerance):
        raise ValueError("no")
"""
LAUNCH = (*TINY, "suite.count=4", "solver._target_=failing.Failing", "protocol=solve")


def test_a_log_has_whole_lines_and_none_blank_between_failures(cli):
    cli.write("failing.py", FAILING)
    log = cli.run(*LAUNCH, status=1).err
    assert log.count("ValueError: no") == 4
    assert "4/4 trials" in log
    assert "\r" not in log
    assert all(line.strip() for line in log.splitlines())


@pytest.mark.slow
def test_a_terminal_shows_one_bar_under_the_failures(tmp_path):
    (tmp_path / "failing.py").write_text(FAILING)
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 200))
    words = [CPQP, "run", *QUICK, *LAUNCH]
    subprocess.run(words, cwd=tmp_path, stderr=theirs, stdout=subprocess.DEVNULL, timeout=120)
    written = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    shown = [line.rpartition("\r")[2] for line in written.removesuffix("\r\n").split("\r\n")]
    assert ["ValueError: no" in line for line in shown[2:]] == [True] * 4 + [False]
    assert "4/4 trials" in shown[-1]
