"""`cpqp run`. With `--cfg` or `--dry-run` it neither writes nor downloads anything."""

import json
from argparse import Namespace

import yaml
from hydra.core.override_parser.types import Quote, QuotedString

from cpqp._identity import CodeVersions
from cpqp._store import Reader

from .._config.printing import resolved_config
from .._config.sweep import Config, configure
from .._launching.launch import run
from .._planning.disk import describe_disk, disk_needed
from .._planning.plan import make_plan
from .._terminal.console import counted, say
from .._terminal.tables import aligned

_MAX_ROWS = 40


def execute(options: Namespace) -> int:
    overrides = list(options.overrides)
    if options.cfg and "=" in options.cfg:  # `--cfg key=value` took an override for its value
        overrides.append(options.cfg)
    if options.store:
        overrides.append(f"store={QuotedString(options.store, Quote.single).with_quotes()}")
    if not (options.cfg or options.dry_run):
        launch = run(overrides, config_dir=options.config_dir)
        return 0 if launch.ok or launch.job else 1

    (_print_config if options.cfg else _print_counts)(configure(overrides, options.config_dir))
    return 0


def _print_config(config: Config) -> None:
    plain = json.loads(json.dumps(resolved_config(config), default=repr))
    print(yaml.safe_dump(plain, sort_keys=False, allow_unicode=True), end="")


def _print_counts(config: Config) -> None:
    Reader(config.study.root).require_readable()
    plan = make_plan(config, CodeVersions())
    rows = [
        [group.suite.name, group.protocol.name, plan.names[group.id], plan.sizes[group.id]]
        for group in list(plan.groups.values())[:_MAX_ROWS]
    ]
    print(aligned(["suite", "protocol", "variant", "trials"], rows))
    if len(plan.groups) > _MAX_ROWS:
        print(f"... and {len(plan.groups) - _MAX_ROWS:,} more")
    print(
        f"\n{counted(plan.total, 'trial')}: {plan.total - plan.to_run:,} already done, "
        f"{plan.to_run:,} to run."
    )
    if plan.to_run:
        print(describe_disk(config.study, *disk_needed(config.study, plan)))
    for note in [*config.notes, *plan.notes]:
        say(f"note: {note}")
