"""Repeat what MLflow was too busy for.

Its client can retry, but sleeps for as long as any `Retry-After` says, and hides that header when
it does not. So requests to the server go through an adapter of ours, which only reports.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from unittest.mock import patch
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from .._terminal.secrets import without_user
from .backend import GaveUp

T = TypeVar("T")
_PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0)
# No try begins later than this after the first: after silence, and after an answer.
_SILENT_SECONDS, _BUSY_SECONDS = 30.0, 90.0
_BUSY_CODES = (408, 429, 500, 502, 503, 504)
_SILENCE = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)


class _Busy(Exception):
    def __init__(self, response: requests.Response) -> None:
        self.seconds = 0.0
        with suppress(InvalidHeader):
            self.seconds = Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
        asked = f", and asks to wait {self.seconds:.0f} s" * bool(self.seconds)
        body = " ".join(response.text.split())[:200]
        super().__init__(f"it answers {response.status_code} {body or response.reason}{asked}")


class _Adapter(HTTPAdapter):
    def send(self, *arguments: Any, **options: Any) -> requests.Response:
        response = super().send(*arguments, **options)
        if response.status_code in _BUSY_CODES:
            raise _Busy(response)
        return response


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Outermost first."""
    while error:
        yield error
        error = error.__cause__ or error.__context__


class Patience:
    """Calls a function of MLflow's client, again if need be. The first call may have had effect."""

    def __init__(self, uri: str) -> None:
        self._server, self._adapter = urlsplit(without_user(uri)).hostname, _Adapter()
        self._not_before, self._trouble = 0.0, ""
        self.repeats = 0

    def __call__(self, function: Callable[..., T], *arguments: Any, **options: Any) -> T:
        began, limit = time.monotonic(), _BUSY_SECONDS
        for pause in (*_PAUSES, 0.0):
            if self._not_before > began + limit:
                break
            time.sleep(max(self._not_before - time.monotonic(), 0))
            try:
                with self._listening():
                    return function(*arguments, **options)
            except Exception as error:
                chain = list(causes(error))
                busy = next((cause for cause in chain if isinstance(cause, _Busy)), None)
                if not busy and not _is_silence(chain):
                    raise
                limit = _BUSY_SECONDS if busy else _SILENT_SECONDS
                self._not_before = time.monotonic() + max(pause, busy.seconds if busy else 0)
                self._trouble = str(busy or chain[-1])
                self.repeats += 1
        raise GaveUp(self._trouble)

    @contextmanager
    def _listening(self) -> Iterator[None]:
        usual = requests.Session.get_adapter

        def choose(session: requests.Session, url: str) -> Any:
            return self._adapter if urlsplit(url).hostname == self._server else usual(session, url)

        with patch.object(requests.Session, "get_adapter", choose):
            yield


def _is_silence(chain: list[BaseException]) -> bool:
    if any(isinstance(cause, requests.exceptions.SSLError) for cause in chain):
        return False
    # The code is MLflow's for a database that is locked or out of reach.
    unavailable = getattr(chain[0], "error_code", None) == "TEMPORARILY_UNAVAILABLE"
    return unavailable or any(isinstance(cause, _SILENCE) for cause in chain)
