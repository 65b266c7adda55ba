"""The stages of a close and the other commands' work, as plain functions that read and write files."""

from thiele.tasks import code_cache
from thiele.valuation.kernel import keeping

keeping.keeper = code_cache.kept
