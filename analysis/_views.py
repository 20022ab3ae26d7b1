"""A store's tables as DuckDB views."""

import glob
from collections.abc import Iterable

import duckdb
import pyarrow as pa

from cpqp._tables import SCHEMAS
from cpqp.analysis._layout import Batch


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def connect(batches: dict[str, list[Batch]], tables: Iterable[str]) -> duckdb.DuckDBPyConnection:
    """Views of the given studies' batches."""
    # DuckDB would otherwise download an extension for any query that mentions one.
    settings = {"autoinstall_known_extensions": False, "temp_directory": ""}
    connection = duckdb.connect(config=settings)  # type: ignore[arg-type]
    connection.execute("SET enable_progress_bar = false")
    for table in tables:
        parts = [_select(table, study, found) for study, found in batches.items() if found]
        # The empty table supplies the columns of an empty store, and those that an older one lacks.
        connection.register(
            f"_no_{table}", (SCHEMAS[table] if parts else _schema(table)).empty_table()
        )
        parts.append(f"SELECT NULL::VARCHAR AS study, * FROM _no_{table}")
        body = " UNION ALL BY NAME ".join(parts)
        extra = _other_settings(batches) if table == "trials" else ""
        connection.execute(f"CREATE VIEW {table} AS SELECT *{extra} FROM ({body})")
    return connection


def _schema(table: str) -> pa.Schema:
    from cpqp._setting_columns import trials_schema  # imports every solver

    return trials_schema() if table == "trials" else SCHEMAS[table]


def _select(table: str, study: str, batches: list[Batch]) -> str:
    paths = [literal(glob.escape(str(path))) for batch in batches for path in batch.files[table]]
    # Hive parsing is off: it would also turn a parent folder named `n=5` into a column.
    source = f"read_parquet([{', '.join(paths)}], hive_partitioning=false, union_by_name=true)"
    return f"SELECT {literal(study)} AS study, * FROM {source}"


def merged_types(batches: Iterable[dict[str, str]]) -> dict[str, str]:
    types: dict[str, str] = {}
    for name, kind in (item for batch in batches for item in batch.items()):
        both = {kind, types.get(name, kind)}
        types[name] = (
            kind if len(both) == 1 else "DOUBLE" if both == {"BIGINT", "DOUBLE"} else "VARCHAR"
        )
    return types


def _other_settings(batches: dict[str, list[Batch]]) -> str:
    """Plug-ins' settings as columns of their own."""
    types = merged_types(batch.other_types for found in batches.values() for batch in found)
    known = ("BIGINT", "DOUBLE", "BOOLEAN")
    return "".join(
        f", TRY_CAST(other_settings[{literal(name)}] AS {kind if kind in known else 'VARCHAR'})"
        f" AS {identifier(name)}"
        for name, kind in sorted(types.items())
    )
