"""`thiele stack` with a password and TLS, as its users meet it. The tests share one stack, in their order."""

import contextlib
import datetime
import functools
import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode

import httpx
import psutil
import pytest
import servers
import sqlalchemy
import trustme
import yaml
from browser import browser, tab  # noqa: F401
from distributed import Client
from distributed.security import Security
from gated import Gate, dask_setup
from helpers import DATE, POLICIES, company, contents
from playwright.sync_api import expect
from prefect.client.orchestration import SyncPrefectClient
from servers import alive, clean_environment, free_port, postgresql, serving

from thiele.flows.command import main
from thiele.flows.deployment import end_abandoned_runs
from thiele.flows.supervisor import DEATHS, Supervisor
from thiele.tasks.problems import CloseFailed

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these tests send POSIX signals")

PASSWORD = "correct-horse"
STAGES = ["ingest", "partition", "value", "analyse", "reduce", "report", "publish"]
ROW = "private-id-{},term,{},1975-10-01,2025-09-30,10,100000,280,1\n"
PRIVATE = POLICIES.splitlines(keepends=True)[0] + "".join(ROW.format(i, "F") for i in range(7))
FAULTY = PRIVATE + ROW.format(7, "private-sex")
ROWS = {"numerics": {"partition_rows": 2}}  # four partitions, from the rows 2, 4, 6 and 8
DEPLOYMENT = "/deployments/name/thiele-close/quarter-end"
DOCKERFILE = Path(__file__).parents[1] / "deploy" / "Dockerfile"
ENDS = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
PATIENCE = 180

until = functools.partial(servers.until, seconds=PATIENCE, pause=0.5)


def own_environment(folder):
    return clean_environment() | {"PREFECT_HOME": str(folder / "prefect-home")}


class Command:
    """`thiele` in a process, and all the processes that it has been seen to start."""

    def __init__(self, environment, folder, *arguments, **options):
        self._said = folder / f"said-{time.monotonic_ns()}"
        command = [sys.executable, "-m", "thiele", *map(str, arguments)]
        with self._said.open("w") as said:
            self.process = psutil.Popen(
                command, env=environment, cwd=folder, stdout=said, stderr=said, **options
            )
        self.family = {self.process}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.running()
        for process in alive(self.family):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    @property
    def said(self):
        return self._said.read_text()

    def running(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.family.update(self.process.children(recursive=True))
        return self.process.poll() is None

    def says(self, text):
        until(lambda: not self.running() or text in self.said)
        assert text in self.said

    def part(self, words):
        self.running()
        return [process for process in alive(self.family) if words in " ".join(process.cmdline())]

    def status(self):
        """Once it has ended, leaving no process and no traceback."""
        with self:
            until(lambda: not self.running())
            until(lambda: not alive(self.family))
        assert "Traceback" not in self.said
        assert PASSWORD not in self.said
        return self.process.returncode


@contextlib.contextmanager
def api_of(url, password=PASSWORD):
    with httpx.Client(base_url=url, auth=("admin", password), trust_env=False, timeout=PATIENCE) as client:

        @functools.cache
        def token():  # the server's database keeps it for an hour
            return client.get("/csrf-token", params={"client": "tests"}).json().get("token", "")

        def call(method, path, **body):
            headers = {"Prefect-Csrf-Client": "tests", "Prefect-Csrf-Token": token()}
            response = client.request(method, path, json=body, headers=headers).raise_for_status()
            return response.json() if response.content else None

        yield call


def port_flags(ports):
    return [f"--{name}-port={port}" for name, port in ports.items()]


def free_ports():
    ports = set()
    while len(ports) < 3:
        ports.add(free_port())
    return dict(zip(("prefect", "scheduler", "dashboard"), ports, strict=True))


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder, ports, authority = tmp_path_factory.mktemp("stack"), free_ports(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own.pem")
    tls = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": "ca.pem"}
    tls |= {f"TLS__{role}__CERT": "own.pem" for role in ("SCHEDULER", "WORKER", "CLIENT")}
    environment = own_environment(folder) | {f"DASK_DISTRIBUTED__COMM__{name}": tls[name] for name in tls}
    ui, scheduler = f"http://127.0.0.1:{ports['prefect']}", f"tls://127.0.0.1:{ports['scheduler']}"
    gate = Gate(folder / "gate")
    gated = gate.environment | {"PYTHONPATH": str(Path(__file__).parent), "PREFECT_WORKER_QUERY_SECONDS": "1"}
    command = Command(
        environment | gated | {"PREFECT_SERVER_API_AUTH_STRING": f"admin:{PASSWORD}"},
        folder,
        *("stack", "state", "--workers=1", *port_flags(ports)),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),  # as a script's `&` does
    )
    with command, api_of(f"{ui}/api") as api:
        command.says("Ready")
        security = Security(tls_ca_file=str(folder / "ca.pem"), tls_client_cert=str(folder / "own.pem"))
        with Client(scheduler, security=security, set_as_default=False) as client:
            client.run(dask_setup, None)
        yield SimpleNamespace(
            command=command,
            gate=gate,
            folder=folder,
            ports=ports,
            ui=ui,
            scheduler=scheduler,
            api=api,
            user=environment
            | {"PREFECT_API_URL": f"{ui}/api", "PREFECT_API_AUTH_STRING": f"admin:{PASSWORD}"},
        )


def send_close(stack, close_file, out, **environment):
    arguments = ("close", close_file, "--out", out, "--scheduler", stack.scheduler)
    return Command(stack.user | environment, stack.folder, *arguments)


@contextlib.contextmanager
def held(stack, row):
    """The Dask worker holds the partition of this row. Gives a wait until a run has come that far."""

    def wait(run=None):
        until(lambda: stack.gate.began(row) or (run and state_of(stack, run)["type"] in ENDS))
        assert stack.gate.began(row), state_of(stack, run)

    stack.gate.hold(row)
    try:
        yield wait
    finally:
        stack.gate.open()


def state_of(stack, run):
    return stack.api("GET", f"/flow_runs/{run}")["state"]


def ended(stack, run):
    until(lambda: state_of(stack, run)["type"] in ENDS)
    return state_of(stack, run)


def start_run(stack, close_file, **settings):
    """Of the deployment, into `out` beside the close file."""
    parameters = {
        "close_file": str(close_file),
        "out": str(close_file.with_name("out")),
        "valuation_date": DATE,
    }
    path = f"/deployments/{stack.api('GET', DEPLOYMENT)['id']}/create_flow_run"
    return stack.api("POST", path, parameters=parameters, **settings)["id"]


def next_scheduled_run(stack):
    """Its id, and the quarter-end on the eve of its start."""
    waiting = {"flow_runs": {"state": {"type": {"any_": ["SCHEDULED"]}}}, "sort": "EXPECTED_START_TIME_ASC"}
    run = until(lambda: stack.api("POST", "/flow_runs/filter", **waiting))[0]
    (stack.folder / "closes").mkdir(exist_ok=True)
    return run["id"], datetime.date.fromisoformat(run["expected_start_time"][:10]) - datetime.timedelta(1)


def bring_forward(stack, run):
    """It stays due when it was, so its quarter is not the one that the clock gives."""
    now = {"scheduled_time": datetime.datetime.now(datetime.UTC).isoformat()}
    state = {"type": "SCHEDULED", "state_details": now}
    stack.api("POST", f"/flow_runs/{run}/set_state", state=state, force=True)


def database_of(stack):
    return contextlib.closing(sqlite3.connect(stack.folder / "state" / "prefect" / "prefect.db"))


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def page(browser, stack):  # noqa: F811
    with tab(browser, viewport={"width": 1024, "height": 600}) as guarded:
        page = guarded.context.new_page()  # it may ask no other host, but its script errors are Prefect's
        page.set_default_timeout(1000 * PATIENCE)
        expect.set_options(timeout=1000 * PATIENCE)
        page.goto(stack.ui)
        page.get_by_role("textbox", name="admin:pass").fill(f"admin:{PASSWORD}")
        page.get_by_role("button", name="Login").click()
        page.wait_for_url("**/dashboard*")
        yield page
        expect.set_options(timeout=None)


def test_it_prints_its_addresses_and_keeps_to_loopback(stack):
    dashboard = f"http://127.0.0.1:{stack.ports['dashboard']}/status"
    for address in (f"PREFECT_API_URL={stack.ui}/api", f"--scheduler {stack.scheduler}", dashboard):
        assert address in stack.command.said
    assert "Bokeh" in httpx.get(dashboard, trust_env=False).text
    sockets = [one for process in alive(stack.command.family) for one in process.net_connections()]
    assert {end.ip for one in sockets for end in (one.laddr, one.raddr) if end} == {"127.0.0.1"}
    assert {one.laddr.port for one in sockets if one.status == "LISTEN"} > set(stack.ports.values())
    assert stack.api("GET", "/admin/settings")["server"]["analytics_enabled"] is False


def test_the_server_takes_the_longer_pauses_and_keeps_its_services(stack):
    server = stack.api("GET", "/admin/settings")["server"]
    names = ["late_runs", "foreman", "pause_expirations", "repossessor", "cleanup_reconciler"]
    services = server["services"]
    assert [services[name]["loop_seconds"] for name in names] == [30, 30, 60, 60, 60]
    assert services["scheduler"]["recent_deployments_loop_seconds"] == 20
    assert server["events"]["proactive_granularity"] == "PT1M"
    assert all(services[name]["enabled"] for name in [*names, "scheduler", "cancellation_cleanup"])


def test_a_taken_port_or_folder_is_refused(stack, tmp_path, capsys):
    ports = free_ports() | {"dashboard": stack.ports["dashboard"]}
    assert main(["stack", str(tmp_path), *port_flags(ports)]) == 1
    assert re.search(f"Port {ports['dashboard']} is taken.*--dashboard-port", capsys.readouterr().err)
    assert main(["stack", str(stack.folder / "state"), *port_flags(free_ports())]) == 1
    assert "A stack is running in" in capsys.readouterr().err


def test_clients_without_the_password_or_a_certificate_are_turned_away(stack, tmp_path):
    close = send_close(stack, company(tmp_path), tmp_path / "out", PREFECT_API_AUTH_STRING="admin:guessed")
    deploy = Command(stack.user | {"PREFECT_API_AUTH_STRING": ""}, tmp_path, "deploy")
    for command in (close, deploy):
        assert command.status() == 1
        assert "PREFECT_API_AUTH_STRING" in command.said
    assert not (tmp_path / "out").exists()
    assert httpx.get(f"{stack.ui}/api{DEPLOYMENT}", trust_env=False).status_code == 401
    foreign = httpx.get(f"{stack.ui}/api/health", headers={"Origin": "http://other.test"}, trust_env=False)
    assert "access-control-allow-origin" not in foreign.headers
    with pytest.raises(OSError, match=r"(?i)connect|closed"):
        Client(stack.scheduler.replace("tls", "tcp"), timeout=0.5, set_as_default=False)


def shows_half_done(response):
    """Whether the page's own polling has brought it progress for the ring that it draws on the stage."""
    nodes = dict(response.json()["nodes"]).values() if "/graph-v2" in response.url else []
    rings = [one for node in nodes if node["label"].endswith("value") for one in node["artifacts"]]
    return any(ring["type"] == "progress" and ring["data"] == 50 for ring in rings)


def test_a_close_started_in_the_ui_shows_its_stages_progress_figures_and_rejects(stack, page, tmp_path):
    company(tmp_path / "2026-Q3", FAULTY, **ROWS)
    page.get_by_role("link", name="Deployments").click()
    page.get_by_role("link", name="quarter-end").click()
    expect(page.get_by_text("only in January, April, July, and October")).to_be_visible()
    page.goto(
        f"{page.url.partition('?')[0]}/run?{urlencode({'parameters': json.dumps({'valuation_date': DATE})})}"
    )
    expect(page.get_by_text("Leave bad policy rows out")).to_be_visible()
    page.get_by_role("textbox", name="close_file").fill(str(tmp_path / "{year}-Q{quarter}" / "close.yaml"))
    page.get_by_role("textbox", name="out", exact=True).fill(str(tmp_path / "{valuation_date}"))
    page.get_by_role("switch", name="allow_rejects").click()
    with held(stack, row=6) as reached:
        with page.expect_response(
            lambda answer: answer.url.endswith("/create_flow_run") and answer.ok
        ) as created:
            page.get_by_role("button", name="Submit").click()
        run = created.value.json()["id"]
        address = f"{stack.ui}/v2/runs/flow-run/{run}"
        reached(run)
        with page.expect_response(shows_half_done):
            page.goto(f"{address}?tab=Artifacts")
        expect(page.get_by_text(f"close-{DATE}", exact=True)).to_be_visible()
        expect(page.get_by_text("2 of 4 partitions")).to_be_visible()
        page.get_by_role("link", name="PROGRESS").click()
        expect(page.get_by_text("Progress: 50%")).to_be_visible()
    assert ended(stack, run)["type"] == "COMPLETED"
    summary = json.loads((tmp_path / DATE / "summary.json").read_text())

    completed = {"flow_run_id": {"any_": [run]}, "state": {"type": {"any_": ["COMPLETED"]}}}
    until(lambda: stack.api("POST", "/task_runs/count", task_runs=completed) >= len(STAGES))
    page.goto(f"{address}?tab=TaskRuns")
    stages = page.get_by_role("tabpanel").locator("a[href*='/task-run/']")
    expect(stages).to_have_text(STAGES[::-1])
    page.get_by_role("tab", name="Artifacts").click()
    rows = {"headline": f"Best estimate {summary['best_estimate']:,.0f}", "rejects": "sex 1"}
    links = [page.get_by_role("link", name=key).get_attribute("href") for key in rows]
    for link, row in zip(links, rows.values(), strict=True):
        page.goto(stack.ui + link)
        expect(page.get_by_role("row", name=row)).to_be_visible()


def test_a_scheduled_run_takes_its_own_quarter_and_stops_when_cancelled(stack):
    run, date = next_scheduled_run(stack)
    folder = company(stack.folder / "closes" / str(date), PRIVATE, valuation_date=str(date), **ROWS).parent
    with held(stack, row=2) as reached:
        bring_forward(stack, run)
        reached(run)
        closing = stack.command.part("prefect.flow_engine") + stack.command.part("prefect.engine")
        assert closing
        stack.api("POST", f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})  # as the UI does
        until(lambda: not alive(closing))
    assert ended(stack, run)["type"] == "CANCELLED"
    assert not (folder / "results").exists()
    assert not list(folder.glob(".*.partial"))
    assert (folder / "results.failed" / "close.log").exists()


def test_another_quarters_file_is_refused_and_no_policy_or_password_reaches_prefect(stack):
    """Looks through all that Prefect knows after this failed close, and the one with rejects above."""
    run, date = next_scheduled_run(stack)
    folder = company(stack.folder / "closes" / str(date), FAULTY, **ROWS).parent
    bring_forward(stack, run)
    state = ended(stack, run)
    assert state["type"] == "FAILED"
    assert re.search(f"key valuation_date: .*{DATE}.*{date}", state["message"])
    assert "private-id-7" in (folder / "results.failed" / "rejects.csv").read_text()
    assert not (folder / "results").exists()
    logs = {"logs": {"flow_run_id": {"any_": [run]}}}
    until(lambda: "Finished in state Failed" in str(stack.api("POST", "/logs/filter", **logs)))
    with database_of(stack) as database:
        known = "\n".join(
            [*database.iterdump(), *(log.read_text() for log in stack.folder.glob("state/logs/*"))]
        )
    assert "1 fault in the data" in known
    assert re.findall(f".{{0,80}}(?:private-id|private-sex|1975-10-01|{PASSWORD}).{{0,80}}", known) == []


def test_a_close_outlives_the_server_and_the_next_is_refused(stack, tmp_path):
    close_file = company(tmp_path, PRIVATE, **ROWS)
    [server] = stack.command.part("prefect server start")
    with contextlib.ExitStack() as cleanup:
        with held(stack, row=4) as reached:
            close = send_close(stack, close_file, tmp_path / "out", PREFECT_CLIENT_MAX_RETRIES="0")
            cleanup.enter_context(close)
            reached()
            stack.command.process.suspend()  # or it would start the server again at once
            cleanup.callback(stack.command.process.resume)
            server.kill()
        refused = cleanup.enter_context(send_close(stack, close_file, tmp_path / "refused"))
        assert (refused.status(), close.status()) == (1, 0), close.said
    assert "Prefect stopped answering" in close.said
    assert not re.search("EventsWorker|Error logging", close.said)
    assert main(["close", str(close_file), "--out", str(tmp_path / "inline"), "--inline"]) == 0
    assert contents(tmp_path / "out")["summary.json"] == contents(tmp_path / "inline")["summary.json"]
    assert "No Prefect server answers" in refused.said
    assert not (tmp_path / "refused").exists()
    stack.command.says("The Prefect server ended with status -9")


@pytest.mark.parametrize(("ending", "status"), [("SIGINT", 0), ("SIGKILL", -9)])
def test_a_stack_that_is_ended_as_it_starts_leaves_no_process(ending, status, tmp_path):
    with Command(own_environment(tmp_path), tmp_path, "stack", "state", *port_flags(free_ports())) as command:
        until(lambda: command.part("dask worker"))
        command.process.send_signal(getattr(signal, ending))
        assert command.status() == status


def test_a_part_that_keeps_dying_or_cannot_start_stops_the_others(tmp_path):
    said = []
    with Supervisor(tmp_path) as supervisor:
        sound = supervisor.start("sound part", "timeit", "import time; time.sleep(600)")
        failing = supervisor.start("failing part", "no_such_module")
        with pytest.raises(CloseFailed, match=r"(?s)failing part ended with status 1 as .*No module named"):
            supervisor.wait_for(failing, lambda: False)
        with pytest.raises(CloseFailed, match=f"failing part has died {DEATHS} times"):
            supervisor.watch(said.append)
        assert alive([sound.process])
    assert len(said) == DEATHS - 1
    assert not alive([sound.process])


def test_composes_server_on_postgresql_and_registering_again_keeps_what_users_set(tmp_path):
    services = yaml.safe_load(DOCKERFILE.with_name("compose.yaml").read_text())["services"]
    with postgresql(tmp_path) as url:
        database, port = sqlalchemy.make_url(url).set(drivername="postgresql+psycopg"), free_port()
        engine = sqlalchemy.create_engine(
            database, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool
        )
        with engine.connect() as connection:  # as the image of PostgreSQL does
            connection.exec_driver_sql("CREATE USER prefect PASSWORD 'p@ss/word'")
            connection.exec_driver_sql("CREATE DATABASE prefect OWNER prefect")
        here = {
            r"^postgres$|0\.0\.0\.0|(?<=//)prefect": "127.0.0.1",
            "^5432$": str(database.port),
            "4200$|4200(?=/)": str(port),
            r"\$\{POSTGRES_PASSWORD.*": "p@ss/word",
            r"\$\{PREFECT_API_AUTH_STRING.*": f"admin:{PASSWORD}",
        }

        def moved(text):
            for pattern, replacement in here.items():
                text = re.sub(pattern, replacement, text)
            return text

        def service(name):
            own = {key: moved(text) for key, text in services[name]["environment"].items()}
            image = dict(re.findall(r"(PREFECT_\w+_ENABLED|DO_NOT_TRACK)=(\w+)", DOCKERFILE.read_text()))
            command = [sys.executable, "-m", *map(moved, services[name]["command"])]
            return command, own_environment(tmp_path) | image | own | {"PREFECT_SERVER_UI_ENABLED": "false"}

        def register():
            command, environment = service("register")
            subprocess.run(command, env=environment, cwd=tmp_path, check=True)
            return api("GET", DEPLOYMENT)

        command, environment = service("prefect")
        with serving(command, port, environment, tmp_path), api_of(f"http://127.0.0.1:{port}/api") as api:
            first = register()
            assert first["parameters"]["out"] == "/closes/{valuation_date}/results"
            path, parameters = (
                f"/deployments/{first['id']}",
                first["parameters"] | {"out": "s3://b/{valuation_date}"},
            )
            api("PATCH", path, parameters=parameters, version="earlier")
            moved_schedule = {"schedule": {"cron": "0 6 9 1,4,7,10 *"}, "active": False}
            api("PATCH", f"{path}/schedules/{first['schedules'][0]['id']}", **moved_schedule)
            again = register()
        assert (again["parameters"], again["version"]) == (parameters, first["version"])
        assert [(one["schedule"]["cron"], one["active"]) for one in again["schedules"]] == [
            ("0 6 9 1,4,7,10 *", False)
        ]
        with sqlalchemy.create_engine(
            database.set(database="prefect"), poolclass=sqlalchemy.NullPool
        ).connect() as stored:
            assert stored.exec_driver_sql("SELECT name FROM deployment").all() == [("quarter-end",)]


def test_the_server_is_back_with_its_history(stack):
    """It has had the time of the tests above, which do not need it."""
    until(lambda: listens(stack.ports["prefect"]))
    assert f"close-{DATE}" in [run["name"] for run in stack.api("POST", "/flow_runs/filter")]


def test_a_run_that_no_worker_has_any_more_is_ended(stack, tmp_path):
    run = start_run(stack, tmp_path / "close.yaml", state={"type": "RUNNING"})
    waiting, _ = next_scheduled_run(stack)
    with SyncPrefectClient(f"{stack.ui}/api", auth_string=f"admin:{PASSWORD}") as client:
        end_abandoned_runs(client)
    assert [state_of(stack, one)["type"] for one in (run, waiting)] == ["CRASHED", "SCHEDULED"]


def test_sigterm_stops_a_running_close_and_then_every_part_in_good_order(stack, tmp_path):
    with held(stack, row=2) as reached:
        run = start_run(stack, company(tmp_path, PRIVATE))
        reached(run)
        stack.command.running()
        stack.command.process.terminate()
        until((tmp_path / "out.failed").exists)
    assert stack.command.status() == 0
    assert not (tmp_path / "out").exists()
    with database_of(stack) as database:
        assert database.execute("SELECT state_type FROM flow_run WHERE id = ?", [run]).fetchone() == (
            "CRASHED",
        )
    logs = stack.folder / "state" / "logs"
    assert "stopped!" in (logs / "prefect-worker.log").read_text()
    assert "End scheduler" in (logs / "dask-scheduler.log").read_text()
