"""The mathematics, on values and arrays: no files, no clock, no Dask, no Prefect."""
