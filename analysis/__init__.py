"""Read a store. Imports neither Ray nor MLflow, and works while a sweep is writing."""

from cpqp.analysis._store import Store, open_store

__all__ = ["Store", "open_store"]
