"""The Prefect deployment of the close: its parameters, its quarter-end schedule, and its registration."""

import contextlib
import datetime
import re
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import dask
import pandas as pd
from prefect import flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate, DeploymentUpdate, WorkPoolCreate
from prefect.client.schemas.filters import FlowRunFilter, WorkPoolFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.runtime import flow_run
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.workers.process import ProcessWorker

from thiele.flows.prefect_server import answering_client
from thiele.flows.run import run_close
from thiele.tasks.problems import CloseFailed
from thiele.tasks.secrets import has_secret

NAME = "quarter-end"
POOL = "thiele"
SCHEDULE = CronSchedule(cron="0 6 1 1,4,7,10 *", timezone="UTC")


def date_to_value(due: datetime.date, given: datetime.date | None, *, scheduled: bool) -> datetime.date:
    """The valuation date of a run that was due on a day.

    A schedule takes the nearest quarter-end, not the last: whatever its time zone, and even if it is moved to
    the quarter's last working day, it does not fall back on the quarter before.
    """
    quarters = pd.offsets.QuarterEnd()
    last, coming = quarters.rollback(pd.Timestamp(due)).date(), quarters.rollforward(pd.Timestamp(due)).date()
    if not scheduled:
        return given or last
    nearest = last if due - last <= coming - due else coming
    if given not in (None, nearest):
        raise CloseFailed(
            f"This scheduled run is for {nearest}, but its valuation_date is set to {given}. "
            "Clear that in the deployment, and set it for single runs only."
        )
    return nearest


def address_for(name: str, template: str, date: datetime.date, *, scheduled: bool) -> str:
    """The parameter `name` with its placeholders filled in."""
    values = {"{valuation_date}": date, "{year}": date.year, "{quarter}": (date.month + 2) // 3}
    used = set(re.findall(r"\{[^{}]*\}", template))
    if has_secret(template):
        raise CloseFailed(f"{name} holds a secret, which Prefect stores. Put it in the worker's environment.")
    if unknown := used - values.keys():
        raise CloseFailed(f"{name} has the unknown placeholder {min(unknown)}. Use {', '.join(values)}.")
    if "://" not in template and not PurePath(template).is_absolute():
        raise CloseFailed(
            f"{name} is {template!r}. Give a full path or a URL: a run starts in a folder that is deleted."
        )
    if scheduled and "{valuation_date}" not in used and not {"{year}", "{quarter}"} <= used:
        raise CloseFailed(
            f"{name} is the same in more than one quarter, so this run would replace an earlier close. "
            "Put {valuation_date} in it, or {year} and {quarter}."
        )
    for placeholder, value in values.items():
        template = template.replace(placeholder, str(value))
    return template


def _valuation_date(given: datetime.date | None) -> tuple[datetime.date, bool]:
    """That of the current run, and whether a schedule made the run. A late run keeps its date."""
    context = FlowRunContext.get()
    assert context and context.flow_run and context.flow_run.expected_start_time
    scheduled = context.flow_run.auto_scheduled
    return date_to_value(context.flow_run.expected_start_time.date(), given, scheduled=scheduled), scheduled


def _run_name() -> str:
    try:
        return f"close-{_valuation_date(flow_run.parameters.get('valuation_date'))[0]}"
    except CloseFailed:
        return "close-refused"  # the run itself says why


@flow(name="thiele-close", flow_run_name=_run_name, persist_result=False)
def quarter_end_close(
    close_file: str,
    out: str,
    valuation_date: datetime.date | None = None,
    allow_rejects: bool = False,
    compare_regimes: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
) -> None:
    """Values the policies at a quarter-end, and writes the results and the report.

    Args:
        close_file: The close file's full path or URL. {valuation_date}, {year} and {quarter} are filled in.
        out: The result folder's full path or URL, with the same placeholders.
        valuation_date: The date that the close file must have. If empty, the run's quarter-end.
        allow_rejects: Leave bad policy rows out instead of failing. The totals then lack them.
        compare_regimes: Also value under the rules before, or from, 30 January 2027.
        resume: Keep the partitions that an interrupted close of the same inputs has valued.
        scheduler: The address of a Dask scheduler. If empty, the one that the Prefect worker is set to use.
    """
    date, scheduled = _valuation_date(valuation_date)
    run_close(
        address_for("close_file", close_file, date, scheduled=False),  # the date within it is checked
        address_for("out", out, date, scheduled=scheduled),
        inline=False,
        scheduler=scheduler or dask.config.get("scheduler-address", None),
        allow_rejects=allow_rejects,
        compare_regimes=compare_regimes,
        resume=resume,
        valuation_date=date,
    )


def register(close_file: str, out: str) -> dict[str, Any]:
    """Create the work pool and the deployment, and return its parameters.

    Of one that exists, only what belongs to this version of the code is renewed. Its parameters, schedules
    and work pool are the user's.
    """
    parameters = {"close_file": close_file, "out": out}
    for name, template in parameters.items():
        address_for(name, template, datetime.date.today(), scheduled=name == "out")
    code: dict[str, Any] = {
        "entrypoint": f"{__name__}.{quarter_end_close.fn.__name__}",
        "parameter_openapi_schema": quarter_end_close.parameters.model_dump_for_openapi(),
        "version": version("thiele"),
    }
    if not get_current_settings().api.url:
        raise CloseFailed("Set PREFECT_API_URL to the Prefect server, such as http://127.0.0.1:4200/api.")
    with answering_client() as client:
        job = ProcessWorker.get_default_base_job_template()
        with contextlib.suppress(ObjectAlreadyExists):
            client.create_work_pool(WorkPoolCreate(name=POOL, type="process", base_job_template=job))
        try:
            existing = client.read_deployment_by_name(f"{quarter_end_close.name}/{NAME}")
        except ObjectNotFound:
            client.create_deployment(
                client.create_flow(quarter_end_close),
                NAME,
                description=(quarter_end_close.description or "").partition("\n")[0],
                schedules=[DeploymentScheduleCreate(schedule=SCHEDULE, slug=NAME, active=True)],
                parameters=parameters,
                enforce_parameter_schema=True,
                work_pool_name=POOL,
                **code,
            )
            return parameters
        client.update_deployment(existing.id, DeploymentUpdate(**code))
        return existing.parameters


def end_abandoned_runs(client: SyncPrefectClient) -> None:
    """For when the pool has no worker. A run that a power cut left would be shown as running for ever."""
    begun = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}})
    pool = WorkPoolFilter.model_validate({"name": {"any_": [POOL]}})
    for run in client.read_flow_runs(flow_run_filter=begun, work_pool_filter=pool):
        client.set_flow_run_state(run.id, Crashed(message="The stack stopped during this run."), force=True)
