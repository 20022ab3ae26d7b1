"""A plain Hydra app. Given lines of overrides, it prints what each one's jobs instantiate."""

import json
import shlex
import sys
from dataclasses import asdict
from pathlib import Path

import hydra

QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
jobs = []


@hydra.main(version_base="1.3", config_path=str(Path("conf").absolute()), config_name="config")
def app(config):
    job = {"name": config.name}
    for role in ("suite", "solver", "protocol"):
        built = hydra.utils.instantiate(config[role], _convert_="all")
        job[role] = [type(built).__name__, asdict(built)]
    jobs.append(job)


if __name__ == "__main__":
    sys.path.append(".")
    found = {}
    for line in json.load(sys.stdin):
        sys.argv[1:] = [*shlex.split(line), *QUIET]
        try:
            app()
            found[line] = list(jobs)
        except SystemExit:
            found[line] = None
        jobs.clear()
    print(json.dumps(found))
