# Parquet only. `cpqp sync` can make the mirror later.
kind: none
