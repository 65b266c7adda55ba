"""The steps of a close as plain functions: ingest, partition, value, reduce, report."""

from thiele.tasks import code_cache
from thiele.valuation.kernel import keeping

keeping.keeper = code_cache.kept
