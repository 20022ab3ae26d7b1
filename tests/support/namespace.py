"""A host for a test's servers: a network of its own, with loopback and no route out."""

import os
import shutil
import subprocess
from contextlib import suppress

import psutil

from support import lacking
from support.cli import wait_until

UNSHARE = [
    "unshare",
    "--net",
    "--mount",
    "--uts",
    "--pid",
    "--fork",
    "--kill-child",
    "--mount-proc",
]


def namespaces_work():
    tools = all(map(shutil.which, ["unshare", "nsenter", "ip"]))
    return tools and subprocess.run([*UNSHARE, "true"], capture_output=True).returncode == 0


class Namespace:
    """Its processes, host name and mounts are its own too. `kill` ends all that runs in it."""

    def __init__(self, name="node", environment=None, isolated=True):
        self.environment = dict(os.environ) if environment is None else environment
        self.prefix, self.processes = [], []
        if not isolated:
            return
        if not namespaces_work():
            lacking("the right to make network namespaces")
        # The shell reaps orphans, as a host's first process must.
        first = ["sh", "-c", "sleep infinity & wait"]
        self.processes.append(subprocess.Popen([*UNSHARE, *first]))
        keeper = psutil.Process(self.processes[0].pid)
        (self.init,) = wait_until(lambda: [p for p in keeper.children() if p.name() == "sh"])
        self.prefix = ["nsenter", f"--target={self.init.pid}", "--net", "--mount", "--uts", "--pid"]
        self.shell(f"ip link set lo up; hostname {name}")

    def shell(self, script):
        subprocess.run([*self.prefix, "sh", "-ec", script], check=True)

    def start(self, *words, cwd="/", environment=(), **options):
        variables = self.environment | dict(environment)
        prefix = [*self.prefix, "env", f"--chdir={cwd}"]
        self.processes.append(
            subprocess.Popen([*prefix, *map(str, words)], env=variables, **options)
        )
        return self.processes[-1]

    def run(self, *words, timeout=300, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = self.start(*words, **pipes, **options)
        out, err = process.communicate(timeout=timeout)
        return subprocess.CompletedProcess(words, process.returncode, out, err)

    def kill(self):
        for process in self.processes:
            with suppress(psutil.Error):
                for member in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        member.kill()
            process.kill()
            process.wait()
        self.processes = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
