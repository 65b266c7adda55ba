"""The steps of a close as plain functions: ingest, partition, value, reduce, report."""
