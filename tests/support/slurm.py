"""A SLURM for tests, in a namespace with no route out. Node `big` has two CPUs, and `small` one."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from support import lacking
from support.cli import wait_until
from support.namespace import Namespace

# Ray treats 127.0.0.1 apart, and SLURM resolves no name on a host that has only loopback.
ADDRESS = "10.77.0.1"
CONF = """
ClusterName=test
SlurmctldHost=login({address})
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=2000
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
TaskProlog={folder}/prolog
StateSaveLocation={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdSpoolDir={folder}/%n
SlurmdPidFile={folder}/%n.pid
SlurmdLogFile={folder}/%n.log
NodeName=big NodeAddr={address} Port=7001 CPUs=2 RealMemory=8000
NodeName=small NodeAddr={address} Port=7002 CPUs=1 RealMemory=8000
PartitionName=main Nodes=big,small Default=YES
"""
PROLOG = '#!/bin/sh\nwhile [ -e "${0%/*}/$SLURMD_NODENAME.stuck" ]; do sleep 0.1; done\n'


class Slurm(Namespace):
    """`temp` is the jobs' temporary folder. A file `<node>.stuck` in `folder` stalls tasks."""

    def __init__(self):
        for program in ("slurmctld", "slurmd", "sbatch"):
            if not shutil.which(program):
                lacking(f"the program {program}")
        super().__init__("login")
        self.folder = Path(tempfile.mkdtemp(prefix="sl", dir="/tmp"))
        self.temp = self.folder / "t"
        try:
            self._start_daemons()
        except BaseException:
            self.kill()
            raise

    def _start_daemons(self):
        self.temp.mkdir()
        self.environment |= {
            "SLURM_CONF": str(self.folder / "slurm.conf"),
            "TMPDIR": str(self.temp),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }
        (self.folder / "slurm.conf").write_text(CONF.format(folder=self.folder, address=ADDRESS))
        (self.folder / "prolog").write_text(PROLOG)
        (self.folder / "prolog").chmod(0o755)
        (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n{ADDRESS} login big small\n")
        self.shell(
            f"ip link add hub type bridge; ip addr add {ADDRESS}/32 dev hub; ip link set hub up; "
            f"mount --bind {self.folder}/hosts /etc/hosts"
        )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.start("slurmctld", "-D", **quiet)
        for node in ("big", "small"):
            (self.folder / node).mkdir()
            script = f"hostname {node}; exec slurmd -D -N {node}"
            self.start("unshare", "--uts", "sh", "-c", script, **quiet)
        wait_until(lambda: self.run("sinfo", "-hN", "-o%T").stdout.split() == ["idle"] * 2)

    def state(self, job):
        return self.run("squeue", "-h", "--states=all", f"--jobs={job}", "-o%T").stdout.strip()

    def queue(self):
        return self.run("squeue", "-h", "-o%i").stdout.split()

    def programs(self):
        """The processes in the namespace that are Python's or Ray's, with their command lines."""
        found, ours = {}, Path(f"/proc/{self.init.pid}/ns/pid").readlink()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if Path(f"/proc/{process.pid}/ns/pid").readlink() == ours:
                    line = " ".join(process.cmdline())
                    if process.name() not in ("sh", "salloc") and (
                        "python" in line or "ray" in line
                    ):
                        found[process] = line
        return found

    def kill(self):
        super().kill()
        shutil.rmtree(self.folder, ignore_errors=True)
