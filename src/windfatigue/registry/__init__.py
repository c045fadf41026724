"""Tracking, packaging and promotion of models. The only package that imports MLflow."""

# Set when a store is opened. MLflow's own patience with a server that is down lasts for minutes.
MLFLOW_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# What recording a run imports on use.
LIBRARIES = ("mlflow.store.tracking.sqlalchemy_store", "mlflow.pyfunc")
