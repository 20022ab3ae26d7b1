"""Hydra's composition of config files, done once for each choice in a group."""

import warnings
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cpqp._errors import UsageError, suggest
from cpqp._identity import ROLES

from .source import config_files, search_path_entry

CONFIG_GROUPS = (*ROLES, "runner", "tracking", "search", "experiment")
_PACKAGED = Path(str(files("cpqp.conf")))
_Composed = dict[tuple[str, ...], tuple[dict[str, Any], dict[str, str]]]
# Unlike a user's files, ours do not change between the launches of one process.
_packaged_only: _Composed = {}


class Composer:
    """The user's folders are searched first, so their files win over ours of the same name.

    It has a loader of its own, since Hydra's global one may belong to the user's program.
    """

    def __init__(self, config_dirs: Sequence[Path]) -> None:
        self._folders = [*config_dirs, _PACKAGED]
        path = ConfigSearchPathImpl()
        path.append("hydra", "pkg://hydra.conf")
        for folder in self._folders:
            if not folder.is_dir():
                raise UsageError(f"--config-dir: {folder} is not a folder")
            path.append("main", search_path_entry(folder))
        path.append("schema", "structured://")
        Plugins.instance()  # registers the config sources
        self._loader = ConfigLoaderImpl(path)
        self._composed: _Composed = {} if config_dirs else _packaged_only
        self.experiment: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A submitted search makes its candidates from the files as they were composed."""
        return {name: value for name, value in vars(self).items() if name != "_loader"}

    def options(self, group: str) -> list[str]:
        if group not in CONFIG_GROUPS:
            raise UsageError(f"glob() sweeps a config group, and {group} is not one")
        tops = [folder / group for folder in self._folders]
        found = [(top, path) for top in tops for path in config_files(top.rglob("*"))]
        return sorted({path.relative_to(top).with_suffix("").as_posix() for top, path in found})

    def base(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The unresolved config with the experiment's own choices, and those choices."""
        return self._compose()

    def values(self, group: str, option: Any) -> dict[str, Any]:
        config, choices = self._compose()
        if option != choices.get(group):
            config = self._compose(self._choice(group, option))[0]
        values = config.get(group) or {}
        if not isinstance(values, dict):
            raise UsageError(
                f"a {group} config maps keys to values, but is {values!r}. "
                f"An experiment chooses its {group} under `sweep:`"
            )
        # A user's file that shadows one of ours need only hold what differs.
        ours = _PACKAGED / group / f"{option}.yaml"
        if ours.exists() and "_target_" not in values:
            return yaml.safe_load(ours.read_text()) | values
        return values

    def _choice(self, group: str, option: Any) -> str:
        options = self.options(group)
        if str(option) not in options:
            raise UsageError(
                f"there is no {group} named '{option}'. {suggest(str(option), options)}"
            )
        return f"{group}={QuotedString(str(option), Quote.single).with_quotes()}"

    def _compose(self, *choices: str) -> tuple[dict[str, Any], dict[str, str]]:
        if self.experiment is not None:
            choices = (self._choice("experiment", self.experiment), *choices)
        if choices not in self._composed:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # Hydra's advice on `_self_`
                    composed = self._loader.load_configuration(
                        "cpqp", list(choices), RunMode.RUN, False
                    )
                config: Any = OmegaConf.to_container(composed)
            except (
                HydraException,
                OmegaConfBaseException,
                yaml.YAMLError,
                OSError,
                ValueError,
                AssertionError,
            ) as error:
                explained = isinstance(error.__cause__, yaml.YAMLError | UsageError)
                cause = error.__cause__ if explained else error
                text = str(cause).partition("\nConfig search path")[0].strip()
                raise UsageError(
                    f"cannot load the config for {' '.join(choices)}: {text}"
                ) from None
            hydra = config.pop("hydra")
            if params := hydra["sweeper"].get("params"):
                config.setdefault("sweep", params)
            if "experiment" in config:  # the file lacks `# @package _global_`
                for key, value in (config.pop("experiment") or {}).items():
                    both = isinstance(value, dict) and isinstance(config.get(key), dict)
                    config[key] = config[key] | value if both else value
            self._composed[choices] = config, hydra["runtime"]["choices"]
        return self._composed[choices]
