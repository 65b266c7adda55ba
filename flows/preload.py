"""What a Dask worker loads as it starts, while the close is still reading its input."""

import gc
import os

import pyarrow
from threadpoolctl import threadpool_limits

from thiele.flows.tuning import collect_less_often
from thiele.tasks import identity, value  # noqa: F401 (the identity is that of the code as it is now)
from thiele.valuation.kernel import driver  # noqa: F401


def dask_setup(worker: object) -> None:
    """A partition gets one core, whatever the machine's settings offer the libraries."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # for later imports
    threadpool_limits(1)
    pyarrow.set_cpu_count(1)
    gc.freeze()
    collect_less_often()
