"""The Prefect flow, the Dask cluster and the command line."""
