"""Dask's defaults suit many small tasks in Python. A close has few, long ones that run in compiled code."""

DASK = {
    "distributed.worker.profile.enabled": False,  # it would interrupt the task 100 times a second
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}
MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
"""The limits that glibc would reach by itself. Under Dask's, a worker gives each array back to the system."""


def environment() -> dict[str, str]:
    names = {key: f"DASK_{key.upper().replace('.', '__').replace('-', '_')}" for key in DASK}
    return {names[key]: str(setting) for key, setting in DASK.items()} | MALLOC
