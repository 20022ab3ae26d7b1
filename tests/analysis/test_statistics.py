"""Small cases, worked out by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest

import cpqp
from cpqp import analysis

NAN = float("nan")


def trials(**seconds):
    """NaN is a refuted claim, and a short list an unfinished study."""
    rows = [
        {
            "variant": name,
            "problem": f"p{k}",
            "solve_seconds": 0.001 if np.isnan(value) else value,
            "solved": not np.isnan(value),
        }
        for name, values in seconds.items()
        for k, value in enumerate(values)
    ]
    frame = pd.DataFrame(rows).assign(claimed_status="optimal", runner_timeout=15.0)
    return frame.assign(status=frame.solved.map({True: "optimal", False: "inaccurate"}))


def test_shifted_geometric_mean():
    assert analysis.shifted_geometric_mean([1, 7], shift=1) == pytest.approx(3)  # √(2·8) − 1


def test_an_unsolved_problem_counts_as_the_time_limit():
    frame = trials(a=[0, NAN, 5], b=[3, 8])  # p2 has not been run with b
    scores = analysis.solver_scores(frame, shift=1)
    assert scores.to_numpy().tolist() == [
        ["b", 2, 2, 1, 0, pytest.approx(5)],
        ["a", 2, 1, 0.5, 1, pytest.approx(3)],
    ]
    unlimited = analysis.solver_scores(frame.assign(runner_timeout=NAN), shift=1)
    assert unlimited.shifted_geometric_mean[1] == pytest.approx(2)  # the longest run, 8 s


def test_performance_profile():
    profile = analysis.performance_profile(trials(a=[1, 6, NAN, NAN, 0], b=[2, 2, 5, NAN, 0]))
    assert profile.reset_index().to_numpy().tolist() == [
        [1, 0.4, 0.6],
        [2, 0.4, 0.8],
        [3, 0.6, 0.8],
    ]


def test_pairs_and_why_some_were_dropped():
    frame = trials(new=[1, 4, 7, NAN, 1, 9], old=[4, 4, 4, 5, NAN])
    (row,) = analysis.compare(frame, "solve_seconds", "old").to_dict("records")
    assert [row[key] for key in ("pairs", "wins", "ties", "losses", "dropped")] == [3, 1, 1, 1, 3]
    assert (row["mean"], row["baseline_mean"], row["difference"], row["ratio"]) == (4, 4, 0, 1)
    assert sorted(row["why_dropped"].split("; ")) == [
        "new: 1 inaccurate",
        "old: 1 inaccurate",
        "old: 1 not run",
    ]
    geometric = analysis.compare(
        trials(new=[1, 4], old=[4, 16]), "solve_seconds", "old", geometric=True
    ).iloc[0]
    assert list(geometric[["mean", "ratio", "ratio_low", "ratio_high"]]) == pytest.approx(
        [2, 0.25, 0.25, 0.25]
    )


def test_the_interval_against_every_possible_resample():
    old, change = np.array([10, 200, 30, 400, 50, 600]), np.array([-3, -2, -1, 0, 1, 2])
    row = analysis.compare(trials(new=old + change, old=old), "solve_seconds", "old").iloc[0]
    exact = np.percentile(np.mean(list(itertools.product(change, repeat=6)), axis=1), [2.5, 97.5])
    assert [row.difference_low, row.difference_high] == pytest.approx(exact, abs=0.17)  # one step


def test_one_pair_has_no_interval():
    assert np.isnan(analysis.compare(trials(a=[1], b=[2]), "solve_seconds", "b").ratio_low[0])


def test_unlike_trials_are_not_mixed():
    with pytest.raises(cpqp.UsageError, match="several trials on one problem"):
        analysis.solver_scores(pd.concat([trials(a=[1])] * 2))
    with pytest.raises(cpqp.UsageError, match="Did you mean 'solve_seconds'"):
        analysis.compare(trials(a=[1], b=[2]), "solve_secs", "b")


def test_exported_text_stays_text(tmp_path):
    table = pd.DataFrame({"name_1": ["=A1 | <b> 5% \\input{x}"], "value": [1 / 3]})
    for kind in ("tex", "md", "csv"):
        analysis.export_table(table, tmp_path / f"t.{kind}")
    assert r"5\% \textbackslash{}input\{x\} & 0.333 \\" in (tmp_path / "t.tex").read_text()
    assert r"| =A1 \| &lt;b&gt; 5% \\input{x} | 0.333 |" in (tmp_path / "t.md").read_text()
    assert pd.read_csv(tmp_path / "t.csv").iloc[0].tolist() == ["'" + table.name_1[0], 1 / 3]
