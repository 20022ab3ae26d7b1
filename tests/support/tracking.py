from collections import Counter

from support.cli import TINY

SMALL = ("run", "runner=serial", "suite=qts1", *TINY, "protocol.iterations=3")


def client_of(store=None, uri=None):
    from mlflow import MlflowClient

    return MlflowClient(uri or f"sqlite:///{store}/mlflow.db")


def runs_of(client, study):
    """The runs of variants, and those of trials; each key once, and none still running."""
    experiment = client.get_experiment_by_name(study)
    runs = client.search_runs([experiment.experiment_id], max_results=5000)
    assert set(Counter(run.data.tags["cpqp.key"] for run in runs).values()) == {1}
    assert {run.info.status for run in runs} <= {"FINISHED", "FAILED"}
    parents = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    children = [run for run in runs if run not in parents]
    assert {run.data.tags["mlflow.parentRunId"] for run in children} <= {
        run.info.run_id for run in parents
    }
    return parents, children


def history(client, run, key):
    return [
        point.value
        for point in sorted(client.get_metric_history(run.info.run_id, key), key=lambda p: p.step)
    ]
