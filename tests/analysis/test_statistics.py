"""Small cases, worked out by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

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
    assert unlimited.shifted_geometric_mean[1] == pytest.approx(8)  # ten times 8 s: √(1·81) − 1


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
        trials(new=[1, 4] * 3, old=[4, 16] * 3), "solve_seconds", "old", geometric=True
    ).iloc[0]
    assert list(geometric[["mean", "ratio", "ratio_low", "ratio_high"]]) == pytest.approx(
        [2, 0.25, 0.25, 0.25]
    )


def test_the_interval_holds_just_the_values_that_no_sign_flip_test_rejects():
    old, new = np.random.default_rng(0).uniform(1, 9, (2, 10))
    row = analysis.compare(trials(new=new, old=old), "solve_seconds", "old").iloc[0]
    signs = np.array(list(itertools.product([1, -1], repeat=10)))

    def rejected(differences):
        totals = signs @ differences
        return 2 * min((totals >= totals[0]).mean(), (totals <= totals[0]).mean()) <= 0.05

    for name, differences in (
        ("difference", lambda value: new - old - value),
        ("ratio", lambda value: new - old * value),
    ):
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        around = low - 1e-9, low + 1e-9, high - 1e-9, high + 1e-9
        assert [rejected(differences(value)) for value in around] == [True, False, False, True]


def test_on_many_problems_the_interval_is_students():
    old, new = np.random.default_rng(0).normal(10, 1, (2, 400))
    row = analysis.compare(trials(new=new, old=old), "solve_seconds", "old").iloc[0]
    expected = ttest_rel(new, old).confidence_interval()
    assert [row.difference_low, row.difference_high] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize("pairs", [1, 5])
def test_too_few_pairs_have_no_interval(pairs):
    frame = trials(a=[1] * pairs, b=[2] * pairs)
    assert np.isnan(analysis.compare(frame, "solve_seconds", "b").ratio_low[0])


def test_with_no_limit_failing_does_not_pay():
    frame = trials(fails=[0.1] * 6 + [NAN] * 6, solves=[0.2] * 12).assign(runner_timeout=NAN)
    seconds = analysis.solver_scores(frame).set_index("variant").shifted_geometric_mean
    assert seconds["fails"] > seconds["solves"]


def limited(frame, **limits):
    """Whatever took longer than its variant's limit has timed out."""
    limit = frame.variant.map(limits).astype(float)
    late = frame.solve_seconds > limit
    return frame.assign(
        runner_timeout=limit,
        solved=frame.solved & ~late,
        status=frame.status.mask(late, "timeout"),
        solve_seconds=frame.solve_seconds.mask(late),
        claimed_status=frame.claimed_status.mask(late),
    )


@pytest.mark.parametrize("longer", [100, NAN])
def test_a_short_limit_does_not_make_failure_cheap(longer):
    frame = limited(trials(short=[2] * 8, long=[2] * 8), short=0.001, long=longer)
    scores = analysis.solver_scores(frame).set_index("variant")
    assert scores.shifted_geometric_mean["short"] > scores.shifted_geometric_mean["long"]
    assert set(scores.differs_in) == {"runner_timeout"}
    with pytest.warns(UserWarning, match="differ in runner_timeout"):
        analysis.performance_profile(frame)


def test_a_pair_is_held_to_the_shorter_limit_only_if_that_stopped_a_trial():
    frame = trials(short=[1, 5, 1, 9], long=[1, 1, 5, 9])
    bound = limited(frame, short=2, long=100)
    row = analysis.compare(bound, "solve_seconds", "long").iloc[0]
    assert (row.pairs, row.ratio, row.differs_in) == (1, 1, "runner_timeout")
    assert "long: 1 over the shorter limit" in row.why_dropped
    assert analysis.compare(bound, "solved", "long").difference[0] == 0
    free = limited(trials(short=[1, 1], long=[5, 5]), short=2, long=100)
    assert analysis.compare(free, "solve_seconds", "long").pairs[0] == 2


@pytest.mark.parametrize(("column", "values"), [("cpu_model", "xy"), ("runner_cpus", (1, 2))])
def test_hardware_matters_within_a_problem(column, values):
    frame, (one, two) = trials(a=[1, 2], b=[2, 3]), values
    for machines, unlike in (
        ([one, one, two, two], True),
        ([one, two, one, two], False),
        ([one, one, None, None], False),
    ):
        own = frame.assign(**{column: machines})
        for table in (analysis.compare(own, "solve_seconds", "a"), analysis.solver_scores(own)):
            assert set(table.get("differs_in", ())) == ({column} if unlike else set())


def test_a_variant_that_has_hardly_run_takes_no_problems_from_the_others():
    two = {"a": [1, 2, 3, 4], "b": [2, 1, NAN, 8]}
    frame = trials(**two, late=[99])
    scores = analysis.solver_scores(frame)
    pd.testing.assert_frame_equal(scores[:2], analysis.solver_scores(trials(**two)))
    assert list(scores.iloc[2][:3]) == ["late", 1, 1]
    with pytest.warns(UserWarning, match="too few problems: late"):
        profile = analysis.performance_profile(frame)
    pd.testing.assert_frame_equal(profile, analysis.performance_profile(trials(**two)))


def test_a_crossover_that_could_not_be_judged_is_not_solved():
    frame = trials(a=[1, 2], b=[2, 3]).assign(solved=[True, None, True, True])
    assert analysis.compare(frame, "solve_seconds", "a").pairs[0] == 1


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
