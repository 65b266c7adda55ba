"""The command line, the Python API, the Prefect flow, the Dask cluster and the dashboard."""

LOOPBACK = "127.0.0.1"
"""The only address on which Thiele's own servers listen."""
