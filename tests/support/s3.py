"""An S3 server for tests, in a network namespace where its clients run too.

`Server.call` runs a function in there. Such a function may use the rest of this module.
"""

import http.client
import io
import os
import pickle
import re
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
import uuid
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import wraps
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from inspect import Parameter, signature
from pathlib import Path
from urllib.parse import unquote

import cloudpickle
import pytest

from cpqp.runners._cli import main

from support import ROOT, lacking
from support.cli import Outcome, wait_until
from support.namespace import Namespace

PORT = 9000
SECRET = "made-up-secret"
VARIABLES = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ACCESS_KEY_ID": "made-up-key",
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_ENDPOINT_URL": f"http://127.0.0.1:{PORT}",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}
# moto answers 500 to the completion of an aborted upload, where S3 answers NoSuchUpload.
_MOTO = """
from moto.s3 import exceptions, models
from moto.server import main

def missing(uploads, name):
    raise exceptions.NoSuchUpload(name)

models.MultipartDict.__missing__ = missing
main()
"""


class Server(Namespace):
    """All that is started in it is set up to use it."""

    def __init__(self):
        for name in ("moto", "flask", "boto3", "fsspec"):
            find_spec(name) or lacking(f"the package {name}")
        kept = {k: v for k, v in os.environ.items() if not re.match(r"(?i)AWS_|.*_proxy$", k)}
        own = {"PYTHONPATH": str(ROOT / "tests"), "S3_UPLOAD_PART_MIN_SIZE": "1"}
        super().__init__("s3", kept | VARIABLES | own)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.start(sys.executable, "-c", _MOTO, "-H", "127.0.0.1", "-p", PORT, **quiet)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._agent = self.start(
            sys.executable, "-c", "import support.s3 as s; s._serve()", **pipes
        )

    def call(self, function, *arguments, **options):
        """In one lasting process, and in an empty folder."""
        cloudpickle.dump((function, arguments, options), self._agent.stdin)
        self._agent.stdin.flush()
        failure, result = pickle.load(self._agent.stdout)
        if failure:
            pytest.fail(failure, pytrace=False)
        return result


def _serve():
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    wait_until(_is_listening)
    while sys.stdin.buffer.peek(1):
        function, arguments, options = pickle.load(sys.stdin.buffer)
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            try:
                answer = None, function(*arguments, **options)
            except BaseException:
                answer = traceback.format_exc(), None
            os.chdir("/")
        pickle.dump(answer, answers)
        answers.flush()


def _is_listening():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", PORT)) == 0


def inside(test):
    """Runs a test by the `s3` fixture, a `Server`. It may ask for `store` and `monkeypatch`."""
    wanted = signature(test).parameters

    def body(options):
        with pytest.MonkeyPatch.context() as patch:
            made = {"store": f"s3://{new_bucket()}/store", "monkeypatch": patch}
            test(**options, **{name: made[name] for name in made.keys() & wanted})

    @wraps(test)
    def outside(s3, **options):
        cloudpickle.register_pickle_by_value(sys.modules[test.__module__])
        s3.call(body, options)

    names = ["s3", *(name for name in wanted if name not in ("store", "monkeypatch"))]
    outside.__signature__ = signature(test).replace(
        parameters=[Parameter(name, Parameter.KEYWORD_ONLY) for name in names]
    )
    return outside


def ask(operation, **parameters):
    from cpqp import _s3

    assert os.environ.get("AWS_SECRET_ACCESS_KEY") == SECRET, "only for use inside a Server"
    return _s3.request(operation, **parameters)


def new_bucket():
    ask("create_bucket", Bucket=(name := uuid.uuid4().hex))
    return name


def upload(folder, store):
    """Copies a local store as it is, with far fewer requests than a merge."""
    bucket, _, path = store.removeprefix("s3://").partition("/")
    for file in filter(Path.is_file, Path(folder).glob("[!.]*/**/*")):
        key = f"{path}/{file.relative_to(folder)}"
        ask("put_object", Bucket=bucket, Key=key, Body=file.read_bytes())


def keys(store):
    """Of all objects in the store's bucket."""
    found = ask("list_objects_v2", Bucket=store.split("/")[2])
    return [entry["Key"] for entry in found.get("Contents", [])]


def uploads(store):
    """The keys of the unfinished ones in the store's bucket."""
    found = ask("list_multipart_uploads", Bucket=store.split("/")[2])
    return [entry["Key"] for entry in found.get("Uploads", [])]


def cpqp(*arguments, status=0):
    """The command line, in this process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        outcome = Outcome(main(list(map(str, arguments))), out.getvalue(), err.getvalue())
    assert outcome.status == status, outcome
    return outcome


LOST, RESET, CUT = "takes effect, with no answer", "never arrives", "half of the answer comes"
_CODES = {
    403: "AccessDenied",
    404: "NoSuchUpload",
    412: "PreconditionFailed",
    500: "InternalError",
    503: "SlowDown",
}


@dataclass
class Request:
    method: str
    path: str
    ranged: str | None
    answered_bytes: int | None = None

    @property
    def is_completion(self):
        return self.method == "POST" and "uploadId=" in self.path


class Proxy(ThreadingHTTPServer):
    """Before the server. `fault(request)` may wait, and gives None, a status, LOST, RESET or CUT.

    An outage is a fault that always gives RESET.
    """

    request_queue_size = 128

    def __init__(self, fault=lambda request: None):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.fault, self.requests = fault, []
        self.variables = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.server_port}"}
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    @contextmanager
    def in_use(self):
        """By this process and those that it starts."""
        with self, pytest.MonkeyPatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", self.variables["AWS_ENDPOINT_URL"])
            yield self


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):  # the client was killed
            super().handle()

    def relay(self):
        body = self.rfile.read(size := int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, unquote(self.path), self.headers.get("Range"))
        self.server.requests.append(request)
        fault = self.server.fault(request) if len(body) == size else RESET
        self.close_connection = fault in (LOST, RESET, CUT)
        if fault == RESET:
            return
        if fault in _CODES:
            error = f"<Error><Code>{_CODES[fault]}</Code><Message>Injected</Message></Error>"
            status, headers, data = fault, [("Content-Length", len(error))], error.encode()
        else:
            status, headers, data = self._forward(body)
        if fault != LOST:
            request.answered_bytes = len(data)
            self.send_response_only(status)
            for name, value in headers:
                if name.lower() != "connection":
                    self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(data[: len(data) // 2] if fault == CUT else data)

    def _forward(self, body):
        server = http.client.HTTPConnection("127.0.0.1", PORT)
        del self.headers["Expect"]
        server.request(self.command, self.path, body, dict(self.headers))
        with server.getresponse() as answer:
            return answer.status, answer.getheaders(), answer.read()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay
