"""Config files as editors save them. Hydra by itself reads only UTF-8, and only `.yaml`."""

import io
from collections.abc import Iterable
from pathlib import Path

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from cpqp._errors import UsageError
from cpqp._formats import unicode_encoding

_SUFFIXES = (".yaml", ".yml")


def config_files(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if path.suffix.lower() in _SUFFIXES and path.is_file())


def search_path_entry(folder: Path) -> str:
    SourcesRegistry.instance().register(_Folder)
    return f"{_Folder.scheme()}://{folder}"


class _Folder(FileConfigSource):
    @staticmethod
    def scheme() -> str:
        return "cpqp"

    def is_config(self, config_path: str) -> bool:
        return bool(self._files(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        path, *others = self._files(config_path)
        if others:
            raise UsageError(f"{path} and {others[0].name} have the same name; keep one")
        content = path.read_bytes()
        try:
            text = content.decode(unicode_encoding(content))
        except UnicodeError:
            raise UsageError(f"{path} is in neither UTF-8 nor UTF-16; save it as UTF-8") from None
        stream = io.StringIO(text, newline=None)
        stream.name = str(path)  # for YAML's errors
        config = OmegaConf.load(stream)
        if not config and config_path.startswith("experiment/"):
            raise UsageError(f"{path} is empty; an experiment needs a `sweep:` or other settings")
        return ConfigResult(self.provider, self.full_path(), config, self._get_header_dict(text))

    def _files(self, config_path: str) -> list[Path]:
        wanted = Path(self.path, config_path)
        name = wanted.stem if wanted.suffix.lower() in _SUFFIXES else wanted.name
        return config_files(path for path in wanted.parent.glob("*") if path.stem == name)
