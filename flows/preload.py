"""What a Dask worker loads as it starts, while the close is still reading its input."""

import gc

from thiele.flows.tuning import collect_less_often
from thiele.tasks import identity, value  # noqa: F401 (the identity is that of the code as it is now)
from thiele.valuation.kernel import driver  # noqa: F401


def dask_setup(worker: object) -> None:
    gc.freeze()
    collect_less_often()
