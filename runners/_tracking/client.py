"""MLflow's client, with each call retried."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mlflow import MlflowClient

from .patience import Patience


class Client:
    """Every call is safe to repeat but `create_run` and `create_experiment`, whose callers cope."""

    def __init__(self, uri: str) -> None:
        self.uri, self.patience = uri, Patience(uri)
        self._plain = self.patience(MlflowClient, uri)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self.patience, getattr(self._plain, name))

    def all_runs(self, experiment: str, condition: str = "") -> Iterator[Any]:
        """Oldest first."""
        token = None
        while True:
            page = self.search_runs(
                [experiment], condition, order_by=["attributes.start_time ASC"], page_token=token
            )
            yield from page
            if not (token := page.token):
                return
