"""MLflow, as a mirror of the Parquet files."""
