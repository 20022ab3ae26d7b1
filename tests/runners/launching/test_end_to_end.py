"""Real Ray and real MLflow, with the defaults."""

import os
import re
import signal
import subprocess
import urllib.request

import pandas as pd
import psutil
import pytest

from support.cli import CPQP, QUICK, command, numbers, rows
from support.tracking import client_of, history, runs_of

pytestmark = pytest.mark.slow

SWEEP = ("suite.count=3", "suite.n_max=120")
ADDRESS = re.compile(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"')


def traced(tool, log):
    return [
        tool("strace"),
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=bind,connect,sendto,sendmsg",
        "-o",
        log,
    ]


def assert_loopback_only(log):
    addresses = set(ADDRESS.findall(log.read_text()))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def as_a_user(home):
    """Without what the test suite sets, and without the signs by which MLflow spots a test."""
    dropped = ("MLFLOW", "RAY", "PYTEST", "CI")
    return {k: v for k, v in os.environ.items() if not k.startswith(dropped)} | {"HOME": str(home)}


@pytest.fixture(scope="module")
def launched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("launch")
    return folder / "results", command("run", *SWEEP, cwd=folder)


def test_what_the_user_sees(launched):
    _, outcome = launched
    assert re.search(r"24/24 trials.* left, 0 failed", outcome.err)
    assert re.search(r"qts2 +unperturbed +3 ", outcome.out)
    assert "cpqp ui" in outcome.out
    assert "warning" not in outcome.err.lower()


def test_serial_gives_the_same_numbers(launched, tmp_path):
    command("run", *SWEEP, *QUICK, cwd=tmp_path)
    assert numbers(tmp_path / "results") == numbers(launched[0])


def test_mlflow_mirrors_the_tables(launched):
    store, _ = launched
    client = client_of(store)
    parents, children = runs_of(client, "quickstart")
    assert (len(parents), len(children)) == (8, 24)

    (run,) = [run for run in parents if run.info.run_name == "perturbed | qts1 | crossover"]
    assert run.data.params["solver.perturbation"] == "0.001"
    trials = pd.read_parquet(store / "trials").query(
        "variant == 'perturbed' and suite == 'qts1' and protocol == 'crossover'"
    )
    assert run.data.metrics["active_set_iterations"] == pytest.approx(
        trials.active_set_iterations.mean()
    )
    iterations = pd.read_parquet(store / "iterations").query("trial_id in @trials.trial_id")
    mu = iterations.pivot(index="iteration", columns="trial_id", values="mu")
    assert history(client, run, "mu") == pytest.approx(list(mu.ffill().mean(axis=1)))
    assert history(client, run, "problems") == [len(trials)] * len(mu)
    assert history(client, run, "problems_running") == list(mu.count(axis=1))

    snapshots = pd.read_parquet(client.download_artifacts(run.info.run_id, "snapshots"))
    assert sorted(snapshots.trial_id) == sorted(iterations.trial_id)
    assert all(path.stat().st_nlink > 1 for path in (store / "snapshots").rglob("*.*.parquet"))

    child = children[0]
    trial_id = child.data.tags["trial_id"]
    query = f"SELECT residual FROM iterations WHERE trial_id = '{trial_id}' ORDER BY iteration"
    assert history(client, child, "residual") == [value for (value,) in rows(store, query)]


def test_a_default_run_and_the_ui_stay_on_loopback(tmp_path, tool):
    (home := tmp_path / "home").mkdir()
    log = tmp_path / "run.log"
    command(
        "run",
        "suite.count=1",
        "suite.n_max=60",
        cwd=tmp_path,
        prefix=traced(tool, log),
        env=as_a_user(home),
    )
    assert_loopback_only(log)
    assert not [path for path in home.rglob("*") if "ray" in path.name]

    log = tmp_path / "ui.log"
    words = [*traced(tool, log), CPQP, "ui", "--port=0"]
    with subprocess.Popen(
        words, cwd=tmp_path, env=as_a_user(home), stdout=subprocess.PIPE, text=True
    ) as tracer:
        try:
            link = tracer.stdout.readline().split()[-1]
            with urllib.request.urlopen(link) as page:
                assert b"MLflow" in page.read()
        finally:
            for child in psutil.Process(tracer.pid).children():
                child.send_signal(signal.SIGTERM)
    assert_loopback_only(log)
