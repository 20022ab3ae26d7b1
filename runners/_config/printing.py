"""The resolved config as plain data."""

from dataclasses import asdict
from typing import Any

from cpqp.runners._config.composer import SWEPT_GROUPS
from cpqp.runners._config.sweep import Config
from cpqp.runners._secrets import redact


def resolved_config(config: Config) -> dict[str, Any]:
    """A group holds its settings, or a list of them where it is swept. No credentials."""
    tree: dict[str, Any] = {"experiment": config.experiment, **asdict(config.study)}
    for position, group in enumerate(SWEPT_GROUPS):
        sections = {id(g[position]): getattr(g, group) for g in config.groups}.values()
        distinct = {
            f"{s.id} {s.arguments if group == 'suite' else ''}": s for s in sections
        }.values()
        listed = [{"config": s.name, "_target_": s.target_name, **s.settings} for s in distinct]
        tree[group] = listed[0] if len(listed) == 1 else listed
    tree["runner"] = asdict(config.runner)
    tree["tracking"] = asdict(config.tracking)
    if config.tracking.uri:
        tree["tracking"]["uri"] = redact(config.tracking.uri)
    return tree
