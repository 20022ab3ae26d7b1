# Mirror to <store>/mlflow.db, unless `uri` or MLFLOW_TRACKING_URI is set.
kind: mlflow
