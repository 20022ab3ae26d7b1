"""A store, open for reading."""

import os
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb
import pyarrow as pa

from cpqp._errors import UsageError, suggest
from cpqp._tables import TABLES
from cpqp.analysis import _layout
from cpqp.analysis._snapshots import Snapshots, from_rows
from cpqp.analysis._views import connect

if TYPE_CHECKING:
    import pandas as pd

_UNKNOWN_COLUMN = re.compile(r'(?:Referenced column|does not have a column named) "([^"]+)"')
_DOTTED_SETTING = re.compile(r"Cannot extract field.*(suite|solver|protocol).*not a struct")


def open_store(path: str | os.PathLike[str] = "results", study: str | None = None) -> "Store":
    """All the studies in a folder, or just one. Each call on it sees what is committed by then."""
    root = Path(path).expanduser().absolute()
    if not root.is_dir():
        raise UsageError(f"there is no store at {root}; `cpqp run` makes one")
    names = _layout.study_names(root)
    if not names and any(not entry.name.startswith(".") for entry in root.iterdir()):
        raise UsageError(f"{root} is not a store: it has no trials folder")
    if study is not None and study not in names:
        raise UsageError(f"{root} has no study {study!r}. {suggest(study, names) if names else ''}")
    _layout.require_readable(root)
    return Store(root, study)


class Store:
    """Made by `open_store`."""

    def __init__(self, path: Path, study: str | None = None) -> None:
        self.path = path
        self._study = study

    @property
    def studies(self) -> list[str]:
        return _layout.study_names(self.path) if self._study is None else [self._study]

    @property
    def trials(self) -> "pd.DataFrame":
        return self.sql("SELECT * FROM trials ORDER BY study, suite, protocol, problem, variant")

    @property
    def iterations(self) -> "pd.DataFrame":
        return self.sql("SELECT * FROM iterations ORDER BY study, trial_id, iteration")

    @property
    def problems(self) -> "pd.DataFrame":
        return self.sql("SELECT * FROM problems ORDER BY study, problem")

    def snapshots(self, trial_id: str) -> Snapshots:
        """One trial's iterates. For the table as a frame, use `sql`."""
        found = self._rows(
            "SELECT study, problem FROM trials WHERE trial_id = ? ORDER BY snapshots = 'all' "
            "DESC, snapshots, study",
            [trial_id],
        )
        if not found:
            raise UsageError(f"there is no trial {trial_id!r}")
        one = Store(self.path, found[0]["study"])
        rows = one._arrow(
            "SELECT * FROM snapshots WHERE trial_id = ? ORDER BY iteration", [trial_id]
        )
        if not rows.num_rows:
            raise UsageError(f"trial {trial_id} has no snapshots")
        return from_rows(
            rows, one._arrow("SELECT * FROM problems WHERE problem = ?", [found[0]["problem"]])
        )

    def launches(self) -> list[dict[str, Any]]:
        """Each launch's command, resolved config, versions and hardware, oldest first."""
        found = [record for study in self.studies for record in _layout.launches(self.path, study)]
        return sorted(found, key=lambda record: record["launch_id"])

    def sql(self, query: str, parameters: Sequence[Any] = ()) -> "pd.DataFrame":
        """DuckDB SQL over trials, iterations, snapshots and problems; `?` takes a parameter."""
        return self._execute(query, parameters, {}, frame=True)

    def _arrow(self, query: str, parameters: Sequence[Any] = (), **extra: pa.Table) -> pa.Table:
        return self._execute(query, parameters, extra, frame=False)

    def _rows(
        self, query: str, parameters: Sequence[Any] = (), **extra: pa.Table
    ) -> list[dict[str, Any]]:
        return self._arrow(query, parameters, **extra).to_pylist()

    def _batches(self) -> dict[str, list[_layout.Batch]]:
        return {study: _layout.scan(self.path, study)[0] for study in self.studies}

    def _execute(
        self, query: str, parameters: Sequence[Any], extra: dict[str, pa.Table], frame: bool
    ) -> Any:
        if not query.strip(" \n\t;"):
            raise UsageError("the query is empty")
        # A view costs a read of every footer, so only those that the query names are made.
        named = [table for table in TABLES if re.search(rf"\b{table}\b", query, re.IGNORECASE)]
        while True:
            batches = self._batches()
            try:
                with connect(batches, named or TABLES) as connection:
                    for name, table in extra.items():
                        connection.register(name, table)
                    result = connection.sql(query, params=list(parameters) or None)
                    if result is None:
                        result = connection.sql("SELECT true AS done")  # COPY, say, has no rows
                    return result.df() if frame else result.to_arrow_table()
            except duckdb.Error as error:
                if isinstance(error, duckdb.InterruptException):
                    raise KeyboardInterrupt from None
                kept = {batch.name for found in self._batches().values() for batch in found}
                if all(batch.name in kept for found in batches.values() for batch in found):
                    raise UsageError(self._explain(error)) from None
                # Otherwise a writer merged the files under the query, which is run again.

    def _explain(self, error: duckdb.Error) -> str:
        if isinstance(error, duckdb.CatalogException) and "Table with name" in str(error):
            return f"{str(error).splitlines()[0]} The tables are {', '.join(TABLES)}."
        if match := _UNKNOWN_COLUMN.search(str(error)):
            with connect(self._batches(), TABLES) as connection:
                columns = {table: connection.table(table).columns for table in TABLES}
            name, known = match[1], {column for names in columns.values() for column in names}
            nearest = get_close_matches(name.lower().replace(".", "_"), known, n=1)
            advice = "`cpqp query` without SQL lists the columns; text goes in single quotes."
            if nearest:
                homes = " and ".join(table for table in TABLES if nearest[0] in columns[table])
                found = "It is" if nearest[0] == name else f"Did you mean {nearest[0]}? That is"
                advice = f"{found} in {homes}. {advice}"
            return f"there is no column {name!r} here. {advice}"
        if _DOTTED_SETTING.search(str(error)):
            return "a setting's column has an underscore for its dot, as in solver_perturbation"
        return str(error)
