"""The terminal, MLflow, the report and the API give the same numbers."""

import re

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cpqp import analysis

from support.cli import TINY
from support.tracking import client_of, history, runs_of

pytestmark = pytest.mark.slow

SMALL = ("suite=qts1", "suite.count=6", *TINY)


def rewrite(cli, change):
    """Gives the stored trials outcomes and conditions that a test cannot bring about at will."""
    for path in (cli.folder / "results/trials").rglob("*.parquet"):
        table = pq.ParquetFile(path).read()
        pq.write_table(
            pa.Table.from_pylist([row | change(row) for row in table.to_pylist()], table.schema),
            path,
        )


def shown(text, variant):
    """The variant's row of the terminal's table."""
    lines = text.splitlines()
    header = next(line for line in lines if line.startswith("suite "))
    row = next(line for line in lines if re.match(rf"qts1 +{variant} ", line))
    return dict(zip(*(re.split(" {2,}", line.strip()) for line in (header, row)), strict=True))


def mirrored(cli):
    cli("sync")
    client = client_of(cli.folder / "results")
    return client, {run.data.tags["variant"]: run for run in runs_of(client, "default")[0]}


def spoil(row):
    if row["solver"] == "perturbed" and "000" in row["problem"]:
        wrong = {"solve_seconds": 1e-6, "active_set_iterations": 0, "objective_error": 0.5}
        return wrong | {"status": "inaccurate", "solved": False}
    if row["solver"] == "perturbed" and "001" in row["problem"]:
        return {"status": "timeout", "solved": None, "solve_seconds": 99.0}
    return {}


@pytest.mark.parametrize("protocol", ["solve", "crossover"])
def test_means_with_wrong_answers_and_timeouts(cli, protocol):
    sweep = (*SMALL, "solver=perturbed,unperturbed", f"protocol={protocol}")
    sweep += ("protocol.mu=1e-7",) * (protocol == "crossover")
    cli.run(*sweep)
    rewrite(cli, spoil)
    trials = analysis.open_store("results").trials
    own = trials.query("variant == 'perturbed'")
    good = own[~own.status.isin(["inaccurate", "timeout"])]
    assert (len(own), len(good)) == (6, 4)

    terminal, metrics = (
        shown(cli.run(*sweep).out, "perturbed"),
        mirrored(cli)[1]["perturbed"].data.metrics,
    )
    cli("report", "--export=out")
    name = {"solve": "solvers", "crossover": "means"}[protocol]
    page = pd.read_csv(f"out/qts1-{protocol}-{name}.csv").set_index("variant").loc["perturbed"]
    scores = analysis.solver_scores(trials).set_index("variant").loc["perturbed"]

    def paired(column):
        return analysis.compare(trials, column, "unperturbed")["mean"][0]

    assert (terminal["solved"], metrics["trials_solved"], page.solved, scores.solved) == (
        "4",
        4,
        4,
        4,
    )
    assert [metrics["success_rate"], scores.success_rate, paired("solved")] == [4 / 6] * 3
    columns = {"solve_seconds": ("seconds", "mean seconds when solved", good)}
    if protocol == "crossover":
        for frame in (trials, good := good.copy()):
            frame["all_iterations"] = frame.active_set_iterations + frame.phase1_iterations
        columns = {
            "solve_seconds": ("seconds", "total seconds", good),
            "active_set_iterations": ("active-set its", "active-set iterations", good),
            "all_iterations": ("both phases", "both phases", good),
            "objective_error": ("objective error", "objective error", own),
        }
    for column, (heading, title, rows) in columns.items():
        mean = rows[column].mean()
        assert terminal[heading] == f"{mean:.4g}" + " (4)" * (len(rows) == 4)
        assert [metrics[column], page[title], paired(column)] == pytest.approx([mean] * 3)


def test_curves_keep_a_run_that_converged_early(cli):
    cli.run(*SMALL, "solver=unperturbed", "protocol.iterations=60")
    store = analysis.open_store("results")
    ends = store.trials.ipm_iterations
    assert ends.min() < ends.max() < 60
    curves, (client, runs) = analysis.mean_curves(store), mirrored(cli)
    for name in ("correction_ratio_active_set", "mu", "primal_step"):
        each = store.iterations.pivot(index="iteration", columns="trial_id", values=name)
        each = each.reindex(range(61))
        expected = (each if name == "primal_step" else each.ffill()).mean(axis=1)
        assert list(curves[name]) == pytest.approx(list(expected), nan_ok=True)
        assert history(client, runs["unperturbed"], name) == pytest.approx(list(expected.dropna()))
    assert set(curves.problems) == {6}
    assert list(curves.problems_running) == [(ends >= k).sum() for k in range(61)]
    assert curves.correction_ratio_active_set.mean() == pytest.approx(
        analysis.prediction_scores(store).prediction_score.mean()
    )


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("runner_timeout", (5.0, None), "different time limits (5 s, none)"),
        ("runner_cpus", (1, 2), "different numbers of CPUs (1, 2). That holds even on one"),
        ("cpu_model", ("x", "y"), "different processors (x, y). That holds even on one"),
    ],
)
def test_unlike_conditions_are_said_first(cli, column, values, words):
    sweep = (*SMALL, "solver=exact,mehrotra", "protocol=solve")
    assert "different" not in cli.run(*sweep).out
    rewrite(cli, lambda row: {column: values[row["solver"] == "exact"]})
    assert words in cli.run(*sweep).out.partition("solve: means")[0]
    cli("report", "--output=page.html")
    assert words in (cli.folder / "page.html").read_text().partition('<p class="answer">')[0]


def test_the_terminal_shows_other_iterations_and_marks_a_conversion(cli):
    sweep = (*SMALL, "solver=exact,mehrotra", "protocol=solve")
    cli.run(*sweep)
    wrapped = {"other_iterations": 7, "timed_with_conversion": True}
    rewrite(cli, lambda row: wrapped if row["solver"] == "exact" else {})
    text = cli.run(*sweep).out
    assert [shown(text, name)["other its"] for name in ("exact", "mehrotra")] == ["7", "-"]
    assert ["*" in shown(text, name)["seconds"] for name in ("exact", "mehrotra")] == [True, False]
    assert "* includes the time that qpsolvers took" in text
    assert mirrored(cli)[1]["exact"].data.tags["timed_with_conversion"] == "True"
