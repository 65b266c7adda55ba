"""The defaults of Dask, Prefect and Python suit many small tasks. A close has few, long, compiled ones."""

import gc

DASK = {
    "distributed.worker.profile.enabled": False,  # it would interrupt the task 100 times a second
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,  # no result is on two workers
    "distributed.client.scheduler-info-interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}
MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
"""The limits that glibc would reach by itself. Under Dask's, a worker gives each array back to the system."""

_SERVICES = "PREFECT_SERVER_SERVICES"
PREFECT = {
    "PREFECT_WORKER_QUERY_SECONDS": "5",  # the longest wait of a run that is started in the UI
    f"{_SERVICES}_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "20",  # until a new schedule has its runs
    f"{_SERVICES}_LATE_RUNS_LOOP_SECONDS": "30",
    f"{_SERVICES}_FOREMAN_LOOP_SECONDS": "30",
    # These serve pauses, concurrency limits and automations, of which a close has none.
    f"{_SERVICES}_PAUSE_EXPIRATIONS_LOOP_SECONDS": "60",
    f"{_SERVICES}_REPOSSESSOR_LOOP_SECONDS": "60",
    f"{_SERVICES}_CLEANUP_RECONCILER_LOOP_SECONDS": "60",
    "PREFECT_SERVER_EVENTS_PROACTIVE_GRANULARITY": "PT60S",
}
"""Every service stays on, and looks less often: each look takes processor time from a close."""


def environment() -> dict[str, str]:
    names = {key: f"DASK_{key.upper().replace('.', '__').replace('-', '_')}" for key in DASK}
    return {names[key]: str(setting) for key, setting in DASK.items()} | MALLOC | PREFECT


def collect_less_often() -> None:
    """Importing and recording make millions of objects that last, which Python would search again and again.
    Only for a process that is Thiele's own."""
    gc.set_threshold(50_000, 10, 10)
