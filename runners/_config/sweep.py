"""Expand overrides and an experiment's sweep into groups of trials."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cpqp._errors import UsageError
from cpqp._identity import ROLES, Component, Group
from cpqp._settings import fixed_settings, schema

from . import components
from .components import Draft, checked, reject_unknown, with_value
from .composer import CONFIG_GROUPS, Composer
from .options import Runner, Study, Tracking
from .overrides import MAX_GROUPS, RESET, Override, parse_all, parse_block
from .paces import Paces
from .search_path import look_in
from .space import Search, SearchSettings, samples, space_of

Overrides = dict[str, Override]
_STUDY_KEYS = tuple(schema(Study))


@dataclass(frozen=True)
class Config:
    """In a `search`, `groups` have the default of each setting that it varies."""

    study: Study
    runner: Runner
    tracking: Tracking
    groups: list[Group]
    notes: list[str]
    experiment: str | None
    search: Search | None = None


def configure(texts: Sequence[str], config_dirs: Sequence[str | os.PathLike[str]] = ()) -> Config:
    """Everything that can be wrong with a config is raised here, as a `UsageError`."""
    folders = [Path(folder).expanduser().absolute() for folder in config_dirs]
    composer = Composer(folders)
    look_in(folders)
    return _Expansion(composer, parse_all(texts, composer.options)).config()


def _single(key: str, override: Override) -> Any:
    if len(override.values) != 1:
        raise UsageError(f"{key} cannot be swept. If the comma is part of the value, quote it")
    return override.values[0]


def _interpolates(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_interpolates, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and "${" in value


def _resolved(tree: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    try:
        config = OmegaConf.create(tree)
        picked = {key: config[key] for key in keys if key in tree}
        return {
            k: OmegaConf.to_container(v, resolve=True) if OmegaConf.is_config(v) else v
            for k, v in picked.items()
        }
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise UsageError(
            f"cannot resolve {error.full_key or 'an interpolation'}: {cause}"
        ) from None


class _Expansion:
    def __init__(self, composer: Composer, given: Overrides) -> None:
        if "solver.package" in given and given.keys().isdisjoint(["solver", "solver._target_"]):
            # Any peer's config serves: it is named after the package that it is given.
            given = parse_all(["solver=piqp"], composer.options) | given
        self._composer, self._given = composer, given
        if "experiment" in given:
            chosen = _single("experiment", given["experiment"])
            composer.experiment = None if chosen in (None, RESET) else str(chosen)
        elif not any(key in (*ROLES, "search") or key.endswith("._target_") for key in given):
            composer.experiment = "quickstart"
        self._base, self._choices = composer.base()
        self._targets: dict[str, dict[str, Callable[..., Any]]] = defaultdict(dict)
        self._used: set[str] = set()
        self._suites: dict[str, Component] = {}
        self._paces = Paces(composer)

    def config(self) -> Config:
        sweep = self._base.get("sweep") or {}
        written = [
            parse_block(b, self._composer.options)
            for b in (sweep if isinstance(sweep, list) else [sweep])
        ]
        blocks = [block | self._given for block in written]
        reject_unknown("", self._base, [*CONFIG_GROUPS, *_STUDY_KEYS, "sweep"], " in a config file")
        for key in {key for block in blocks for key in block}:
            head, dot, _ = key.partition(".")
            if dot and head in (*_STUDY_KEYS, "experiment"):
                raise UsageError(f"unknown key '{key}': {head} has no parts")
            reject_unknown("", [head], [*CONFIG_GROUPS, *_STUDY_KEYS])

        self._launch = self._launch_tree(blocks)
        settings = _resolved(self._launch, ["search"])["search"]
        searching = checked("search.", SearchSettings, settings)
        space, search = space_of(searching, blocks), None
        blocks = [{key: block[key] for key in block if key not in space} for block in blocks]
        groups = {(g.id, id(g.suite)): g for block in blocks for g in self._groups(block)}
        if space:
            search = Search(searching, space, partial(self._candidate, blocks[0]))
            for values in samples(space):
                search.groups_of(values)
        strict = [key for block in written for key in block if key.split(".")[0] not in self._given]
        notes = self._check_keys_used([*self._given, *strict])
        launch = self._launch
        if _interpolates(launch):
            first = next(iter(groups.values())).components
            context = {component.role: component.settings for component in first}
            launch = _resolved(context | launch, list(launch))
        return Config(
            checked("", Study, {key: launch[key] for key in _STUDY_KEYS if key in launch}),
            checked("runner.", Runner, launch["runner"]),
            checked("tracking.", Tracking, launch["tracking"]),
            list(groups.values()),
            notes,
            self._composer.experiment,
            search,
        )

    def _candidate(self, fixed: Overrides, values: Mapping[str, Any]) -> list[Group]:
        return list(self._groups(fixed | {key: Override((v,)) for key, v in values.items()}))

    def _launch_tree(self, blocks: list[Overrides]) -> dict[str, Any]:
        tree = {key: self._base[key] for key in _STUDY_KEYS if key in self._base}
        overrides = {key: override for block in blocks for key, override in block.items()}
        for group in ("runner", "tracking", "search"):
            choice = (
                _single(group, overrides[group]) if group in overrides else self._choices[group]
            )
            tree[group] = self._composer.values(group, choice)
        for key, override in overrides.items():
            if key in _STUDY_KEYS or key.startswith(("runner.", "tracking.", "search.")):
                tree = with_value(tree, key, _single(key, override))
        if self._composer.experiment and self._composer.experiment != "quickstart":
            tree.setdefault("name", self._composer.experiment)
        return tree

    def _groups(self, overrides: Overrides) -> Iterator[Group]:
        drafts = [list(self._drafts(role, overrides)) for role in ROLES]
        _require_few(math.prod(map(len, drafts)))
        if any(_interpolates(draft.values) for listed in drafts for draft in listed):
            triples: Any = map(self._interpolated, product(*drafts))
        else:
            triples = product(*([self._finish(draft) for draft in listed] for listed in drafts))
        for suite, solver, protocol in triples:
            suite = self._suites.setdefault(f"{suite.name} {suite.arguments}", suite)
            for pace in self._paces.of(protocol, solver, overrides.get("solver.start")):
                self._used |= {f"solver.{path}" for path in (pace.overridden if pace else ())}
                yield Group(suite, solver, protocol, pace)

    def _drafts(self, role: str, overrides: Overrides) -> Iterator[Draft]:
        for name, values in self._files(role, overrides):
            target = self._targets[role][name] = components.target_of(role, name, values)
            changes = components.applicable(role, target, overrides)
            self._used |= {f"{role}.{path}" for path in changes}
            swept = tuple(path for path, change in changes.items() if len(change.values) > 1)
            _require_few(math.prod(len(change.values) for change in changes.values()))
            for combination in product(*(change.values for change in changes.values())):
                applied = values
                for path, value in zip(changes, combination, strict=True):
                    applied = with_value(applied, path, value)
                yield Draft(role, name, applied, tuple(changes), swept)

    def _files(self, role: str, overrides: Overrides) -> Iterator[tuple[str, dict[str, Any]]]:
        if targets := overrides.get(f"{role}._target_"):
            if role in self._given:
                raise UsageError(f"give {role} or {role}._target_, not both")
            self._used.add(f"{role}._target_")
            for target in targets.values:
                yield str(target).rpartition(".")[2], {"_target_": target}
        else:
            for option in overrides[role].values if role in overrides else [self._choices[role]]:
                yield str(option), self._composer.values(role, option)

    def _finish(self, draft: Draft) -> Component:
        return components.finish(draft, self._targets[draft.role][draft.name])

    def _interpolated(self, drafts: tuple[Draft, ...]) -> list[Component]:
        tree = dict(self._launch)
        for draft in drafts:
            known = components.keys_of(draft.role, self._targets[draft.role][draft.name])
            defaults = {
                k: v for k, (_, v) in known.items() if isinstance(v, int | float | str | None)
            }
            tree[draft.role] = defaults | draft.values
        resolved = _resolved(tree, ROLES)
        return [self._finish(replace(draft, values=resolved[draft.role])) for draft in drafts]

    def _check_keys_used(self, keys: list[str]) -> list[str]:
        """A key may apply to only some of a sweep's configs, but must apply to one."""
        notes = []
        for key in dict.fromkeys(keys):
            role, _, path = key.partition(".")
            if role not in ROLES or path in ("", "_target_"):
                continue
            first, targets = path.partition(".")[0], self._targets[role]
            lacking = [
                name
                for name, target in targets.items()
                if first not in components.keys_of(role, target)
                and not components.takes_any_key(target)
            ]
            if key not in self._used:
                for name, target in targets.items():
                    if first in (fixed := fixed_settings(target)):
                        raise UsageError(f"{key} is always {fixed[first]} in {role} {name}")
                known = {k for target in targets.values() for k in components.keys_of(role, target)}
                reject_unknown(f"{role}.", [first], known, f" for {', '.join(targets)}")
            elif lacking and key in self._given and not self._paces.take(key):
                notes.append(f"{key} does not apply to {', '.join(lacking)}")
        return notes


def _require_few(count: int) -> None:
    if count > MAX_GROUPS:
        raise UsageError(f"the sweep has over {MAX_GROUPS:,} combinations of settings; split it")
