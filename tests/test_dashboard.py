"""The dashboard on real closes: the command in a browser, and its pages over plain HTTP."""

import asyncio
import contextlib
import datetime
import html
import json
import queue
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pandas as pd
import pytest
from browser import browser, tab  # noqa: F401
from helpers import POLICIES, company, contents
from playwright.sync_api import expect

from thiele.flows.command import main
from thiele.flows.dashboard import routes
from thiele.flows.dashboard.survey import DEPTH, root_of
from thiele.flows.run import run_close
from thiele.tasks.manifest import fingerprint, seal
from thiele.tasks.status import Status
from thiele.tasks.storage import locate, remove

SCRIPT, PATH, ID = "<script>alert(1)</script>", "a/b?c&d=#%20+", "-../<b>2</b> & 'x'"
BOOK = pd.DataFrame(
    [line.split(",") for line in POLICIES.split()[1:]], columns=POLICIES.split()[0].split(",")
)
BOOK = BOOK.assign(policy_id=["001", ID, "003"], branch=[SCRIPT, PATH, PATH])
BAD_ROW = "004,term,W,1975-10-01,2025-09-30,10,1000,10,1,north\n"
HURRY = "const wait = setTimeout; setTimeout = (f, ms, ...more) => wait(f, ms / 5, ...more)"
expect.set_options(timeout=30_000)


def insurer(folder, cash=2e7, rows="", **changes):
    keys = {"company": "Sample Life", "cohorts": ["branch"], "assets": "assets.csv"}
    keys |= {"bases__technical": {"interest": 0.01, "rates": {"mortality": {"annual": "qx(sex, age)"}}}}
    path = company(folder, BOOK.to_csv(index=False, lineterminator="\n") + rows, **keys | changes)
    (folder / "assets.csv").write_text(f"asset_id,type,market_value\n1,cash,{cash}\n")
    return path


def close(path, out, *flags):
    return main(["close", str(path), "--out", str(out), "--inline", *flags])


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    inputs, root = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("closes")
    assert close(insurer(inputs), root / "2026" / "q3") == 0
    controls = {
        "rows": {"expected": 4},
        "sums": {"years": {"expected": 90, "tolerance": 0.05, "action": "flag"}},
    }
    later = insurer(inputs, 3e7, BAD_ROW, valuation_date="2026-12-31", controls=controls)
    assert close(later, root / "2026" / "q4", "--allow-rejects") == 0
    assert close(later, root / "refused") == 2
    assert close(insurer(inputs, valuation_date="2027-03-31", assets=None), root / "bare") == 0
    return root


@pytest.fixture
def root(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "closes")


def client(folder):
    """A function that gets an address from the application, without a server."""
    transport = httpx.ASGITransport(routes.application(root_of(str(folder))))
    http = httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1")
    return lambda address, **query: asyncio.run(http.get(address, params=query or None))


def get(folder, route="/", status=200, /, **query):
    response = client(folder)(route, **query)
    assert response.status_code == status, words(response.text)
    return response.text


def words(markup):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.S)).split())


def section(page, name):
    return re.search(rf'<section id="{name}".*?</section>', page, re.S)[0]


def rows(markup):
    lines = re.findall(r"<tr.*?</tr>", markup, re.S)
    return [cells for line in lines if (cells := list(map(words, re.findall(r"<td.*?</td>", line, re.S))))]


def number(text):
    return float(text.replace(",", "").replace("\u2212", "-"))


def stored(folder, name="summary"):
    return json.loads((folder / f"{name}.json").read_text("utf-8"))


def ratio(folder):
    return f"{stored(folder)['solvency_ratio']:.1%}"


def reseal(folder, **entries):
    """As if the close had written the files as they are now."""
    manifest = stored(folder, "manifest") | entries
    manifest["results"] = {name: fingerprint(folder / name) for name in manifest["results"]}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    (folder / "manifest.sha256").write_bytes(seal(fingerprint(folder / "manifest.json")["sha256"]))


def variant(root, name, hour=0, **figures):
    folder = shutil.copytree(root / "2026" / "q3", root / name)
    (folder / "summary.json").write_text(json.dumps(stored(folder) | figures))
    reseal(folder, finished=f"2020-01-01T{hour:02}:00:00+00:00")
    return folder


def sign(folder):
    assert main(["sign", str(folder), "--preparer", "The preparer", "--reviewer", "The reviewer"]) == 0


def write_status(folder, **entries):
    folder.mkdir()
    (folder / "status.json").write_bytes(Status("close.yaml", **entries).encoded())


@contextlib.contextmanager
def command(folder):
    """Gives the address. It must stop on Ctrl-C without a word."""
    arguments = [sys.executable, "-m", "thiele", "dashboard", str(folder), "--port", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
        finally:
            process.kill()


def test_from_the_chart_down_to_a_policy(browser, originals, tmp_path, monkeypatch):  # noqa: F811
    folder = originals / "2026" / "q4"
    policies = pd.read_parquet(folder / "policies.parquet").set_index("policy_id")
    with command(originals) as address, tab(browser) as page:
        page.goto(address)
        expect(page.locator("#failed pre")).to_contain_text("'W' is not a key of table 'qx'")
        expect(page.locator(".point")).to_have_count(2)
        page.locator(".point.flagged").click()
        expect(page.locator(".headline dd").first).to_have_text(ratio(folder))
        with page.expect_download() as download:
            page.get_by_role("link", name="Workbook").click()
        assert download.value.path().read_bytes() == (folder / "report.xlsx").read_bytes()
        page.get_by_role("link", name="Report").click()
        expect(page.locator("h1")).to_have_css("color", "rgb(31, 78, 121)")
        expect(page.locator("h1")).to_contain_text("valuation report")
        page.go_back()

        page.get_by_role("link", name=SCRIPT).click()
        expect(page.locator("h1")).to_have_text(f"Cohort {SCRIPT}")
        page.go_back()
        page.get_by_role("link", name=PATH).click()
        expect(page.locator("#policies td a")).to_have_count(2)
        page.get_by_label("Id contains").fill("<B>")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#policies td a")).to_have_text([ID])
        page.get_by_role("link", name=ID).click()
        expect(page.locator("h1")).to_have_text(f"Policy {ID}")
        expect(page.locator("main .warning").first).to_contain_text("leaves out 1 of the 4")
        shown = number(page.locator(".headline dd").first.inner_text())
        assert shown == pytest.approx(policies["best_estimate"][ID], abs=0.005)
        explain = shlex.split(page.locator("pre.command").inner_text())

        page.get_by_role("link", name="2026/q4").click()
        page.get_by_label("Policy id").fill(" 003 ")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("Policy 003")

        with httpx.Client(trust_env=False) as plain:
            assert plain.get(address, headers={"Host": "insurer.example"}).status_code == 400
            assert plain.get(address, headers={"Host": "localhost:9000"}).status_code == 200
    monkeypatch.chdir(tmp_path)
    assert explain[-2:] == [str(folder), ID]
    assert main(explain[1:]) == 0


def test_a_running_close_is_followed_to_its_end_without_a_reload(browser, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr("thiele.tasks.lease.HEARTBEAT", 0.1)
    path, root = insurer(tmp_path / "inputs", numerics={"partition_rows": 1}), tmp_path / "closes"
    root.mkdir()
    go_on = queue.SimpleQueue()

    def hold(stage, done, total):
        if stage == "value" and done in (1, 2):
            go_on.get(timeout=120)

    with tab(browser) as page, ThreadPoolExecutor(1) as thread:
        with command(root) as address:
            page.add_init_script(HURRY)
            page.goto(address)
            page.evaluate("window.loadedOnce = true")
            expect(page.locator("main")).to_contain_text("No close has been found here yet")
            running = thread.submit(run_close, path, root / "q3", inline=True, watcher=hold)
            try:
                expect(page.locator("#running .rows")).to_have_text("1 of 3 rows")
                expect(page.locator("#running .current")).to_have_text("Value")
                expect(page.locator("#running h3")).to_have_text("q3 Sample Life at 30 Sep 2026")
                go_on.put(None)
                expect(page.locator("#running .rows")).to_have_text("2 of 3 rows")
                expect(page.locator("#running .left")).to_have_text(re.compile("About .* left"))
                assert page.locator("progress").evaluate("bar => bar.position") == pytest.approx(2 / 3)
            finally:
                go_on.put(None)
                go_on.put(None)
            running.result()
            expect(page.locator("#finished")).to_contain_text(ratio(root / "q3"))
            expect(page.locator(".point")).to_be_visible()
            expect(page.locator("#running")).to_be_hidden()
            expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.get_by_role("alert")).to_contain_text("The dashboard does not answer")
        assert page.evaluate("window.loadedOnce")


def test_a_missing_folder_and_a_port_in_use(tmp_path, capsys):
    assert main(["dashboard", str(tmp_path / "none")]) == 2
    assert "none: there is no such folder" in capsys.readouterr().err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["dashboard", str(tmp_path), "--port", str(port)]) == 2
    assert re.search(rf"{port}: .*in use.*\n  Give --port another", capsys.readouterr().err)


def test_which_close_stands_for_a_quarter(root):
    spring = {"valuation_date": "2026-03-31"}
    variant(root, "first", 1, solvency_ratio=1.1, **spring)
    variant(root, "second", 2, solvency_ratio=0.9, **spring)
    variant(root, "february", 3, solvency_ratio=1.3, valuation_date="2026-02-28")
    variant(root, "year-end", solvency_ratio=1.5, valuation_date="2025-12-31", rules="from_2027")
    variant(root, "kroner", solvency_ratio=3.0, currency="DKK", **spring)
    variant(root, "other", solvency_ratio=4.0, company="Tontine", **spring)

    def charts():
        parts = section(get(root), "quarters").split("<article")[1:]
        return [[(r[0], r[2], r[5], r[6]) for r in rows(part) if len(r) > 1] for part in parts], parts

    (kroner, euros, other), parts = charts()
    q3, q4 = root / "2026" / "q3", root / "2026" / "q4"
    rise = 100 * (stored(q4)["solvency_ratio"] - stored(q3)["solvency_ratio"])
    assert (kroner, other) == ([("2026 Q1", "kroner", "300.0%", "")], [("2026 Q1", "other", "400.0%", "")])
    assert euros == [
        ("2027 Q1", "bare", "no assets", ""),
        ("2026 Q4", "2026/q4", ratio(q4), f"{rise:+.1f}"),
        ("2026 Q3", "2026/q3", ratio(q3), ""),
        ("2026 Q1", "second 1 of 3", "90.0%", "\u221260.0 (other rules)"),
        ("2025 Q4", "year-end", "150.0%", ""),
    ]
    points = re.findall(r'folder=([^"]+)" class="point', parts[1])
    assert points == ["year-end", "second", "2026/q3", "2026/q4"]
    assert parts[1].count('stroke-width="2.5"') == 2  # no line across the missing quarter
    sign(root / "first")
    assert charts()[0][1][3][1:3] == ("first 1 of 3", "110.0%")


def test_warnings_go_wherever_the_figures_do(originals):
    overview, at = get(originals), {"folder": "2026/q4"}
    places = [
        re.search(r"<svg.*?</svg>", overview, re.S)[0],
        re.search(r"<table>.*?</table>", section(overview, "quarters"), re.S)[0],
        section(overview, "finished"),
        get(originals, "/close", **at),
        get(originals, "/cohort", name=PATH, **at),
        get(originals, "/policy", id="001", **at),
    ]
    for place in places:
        assert "leaves out 1 of the 4 policy rows" in place
        assert "Flagged by the control sums.years" in place
    passed, missed = rows(section(places[3], "controls"))[:2]
    assert (passed, missed[2:]) == (["rows", "4", "4", "0%", "Passed"], ["90", "5%", "Missed"])
    assert "Flagged" not in get(originals, "/close", folder="2026/q3")
    assert "among the rejected rows" in get(originals, "/policy", 404, id="004", **at)


def test_the_pages_show_the_stored_figures(originals):
    folder, at = originals / "2026" / "q3", {"folder": "2026/q3"}

    def table(name, **equal):
        frame = pd.read_parquet(folder / f"{name}.parquet")
        return frame[(frame[list(equal)] == pd.Series(equal)).all(axis=1)]

    def last_column(page, name):
        return [number(row[-1]) for row in rows(section(page, name))]

    summary, page = stored(folder), get(originals, "/close", **at)
    cohorts = {row[0]: number(row[-2]) for row in rows(section(page, "cohorts"))}
    expected = {name: table("policies", cohort=name)["best_estimate"].sum() for name in (PATH, SCRIPT)}
    assert cohorts == pytest.approx(expected | {"All 2 cohorts": summary["best_estimate"]}, abs=0.5)
    life = {name: number(amount) for name, amount in rows(section(page, "scr"))[-9:]}
    assert life["Mortality"] == pytest.approx(summary["scr"]["life"]["mortality"] / 1e3, abs=0.05)
    assert life.pop("Total") == pytest.approx(sum(life.values()), abs=0.3)

    page = get(originals, "/cohort", name=PATH, **at)
    hedges = table("hedges", cohort=PATH)["market_value"]
    assert last_column(page, "hedges") == pytest.approx([*hedges, hedges.sum()], abs=0.5)
    flows = table("cash_flows", cohort=PATH).groupby("year")["amount"].sum() / 1e3
    assert last_column(page, "cash-flow-run-off") == pytest.approx([*flows, flows.sum()], abs=0.05)

    page = get(originals, "/policy", id="003", **at)
    reserves, at_risk = table("reserves", policy_id="003"), table("sums_at_risk", policy_id="003")
    assert last_column(page, "state-wise-reserves") == pytest.approx(list(reserves["reserve"]), abs=0.005)
    ((move, amount, _),) = rows(section(page, "sums-at-risk"))
    assert (move, number(amount)) == ("alive \u2192 dead", round(at_risk["sum_at_risk"].item(), 2))
    assert "no solvency ratio" in get(originals, "/close", folder="bare")


def test_policies_that_are_left_out_of_the_totals_say_so(tmp_path):
    future = f"005,term,F,1990-01-01,2027-01-01,10,1000,10,1,{PATH}\n"
    assert close(insurer(tmp_path, rows=future, solvency={"future_business": False}), tmp_path / "out") == 0
    page = get(tmp_path, "/cohort", folder="out", name=PATH)
    assert "alive (starts later)" in page
    assert "leaves out the policies that start later" in page
    assert "start later" not in get(tmp_path, "/cohort", folder="out", name=SCRIPT)


@pytest.mark.parametrize("sort", ["size", "highest", "lowest", "file"])
def test_every_policy_is_on_exactly_one_page(root, sort, monkeypatch):
    monkeypatch.setattr("thiele.flows.dashboard.parquet._BATCH", 16)
    folder, random = root / "bare", np.random.default_rng(1)
    book = pd.read_parquet(folder / "policies.parquet").sample(200, replace=True, random_state=1)
    book = book.assign(
        policy_id=[f"P{n}" for n in range(200)], best_estimate=random.integers(-4, 5, 200) * 1.0
    )
    book.to_parquet(folder / "policies.parquet", index=False, row_group_size=37)
    reseal(folder)
    assert "does not add up" in get(root, "/cohort", 409, folder="bare", name=PATH)
    own = book[book["cohort"] == PATH].reset_index()
    provisions = pd.read_parquet(folder / "provisions.parquet")
    provisions = provisions.assign(rows=len(own), best_estimate=own["best_estimate"].sum())
    provisions.to_parquet(folder / "provisions.parquet", index=False)
    reseal(folder)
    keys = {"size": -own["best_estimate"].abs(), "highest": -own["best_estimate"]}
    keys |= {"lowest": own["best_estimate"], "file": own.index}
    expected = own["policy_id"][np.argsort(keys[sort].to_numpy(), kind="stable")].to_list()
    found, page = [], get(root, "/cohort", folder="bare", name=PATH, sort=sort)
    while True:
        found += [row[0] for row in rows(section(page, "policies"))]
        if not (following := re.search(r'href="([^"]+)">Next', page)):
            break
        page = client(root)(html.unescape(following[1])).text
    assert len(expected) > 100
    assert found == expected
    page = get(root, "/cohort", folder="bare", name=PATH, sort=sort, search="p19")
    assert [row[0] for row in rows(section(page, "policies"))] == [p for p in expected if "P19" in p]


def test_cohorts_are_paged_and_their_total_is_of_all(root):
    folder = root / "bare"
    many = pd.read_parquet(folder / "provisions.parquet").iloc[[0] * 120]
    many = many.assign(cohort=[f"c{n}" for n in range(120)], best_estimate=np.arange(120.0))
    many.to_parquet(folder / "provisions.parquet", index=False)
    reseal(folder)

    def listed(**query):
        return [(r[0], r[-2]) for r in rows(section(get(root, "/close", folder="bare", **query), "cohorts"))]

    total = ("All 120 cohorts", "7,140")
    assert listed(page=3) == [*((f"c{n}", str(n)) for n in range(19, -1, -1)), total]
    assert listed(search="C11")[-3:] == [("c11", "11"), ("The 11 found", "1,156"), total]
    assert listed(search="none") == [total]
    for status, query in [(404, {"page": 4}), (400, {"page": "-1"}), (400, {"sort": "name"})]:
        get(root, "/close", status, folder="bare", **query)
    get(root, "/cohort", 404, folder="bare", name="c120")


def test_running_killed_and_failed_closes(root):
    links = {"prefect": "http://127.0.0.1:4200/runs/1?a=1&b=2", "dask": "javascript:alert(1)"}
    write_status(root / ".bare.partial", stage="value", done=1000, total=4000, seconds_left=4000, links=links)
    write_status(root / ".doomed.partial", stage="check")
    silent = (datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=1)).isoformat()
    write_status(root / ".killed.partial", host="elsewhere", updated=silent)
    write_status(root / "2026" / "q3.failed", cause=f"First line\n{SCRIPT}")
    write_status(root / ".signing.partial", stage="sign")
    (root / ".kept.partial").mkdir()
    reseal(root / "bare", links={"prefect": "data:text/html,x", "dask": "https://127.0.0.1:8787/status"})
    page = get(root)
    running, failed = words(section(page, "running")), words(section(page, "failed"))
    assert "1,000 of 4,000 rows" in running
    assert "About 1 h 7 min left" in running
    assert "this close will fail" in running
    assert re.search("killed It has fallen silent.* --resume", failed)
    assert f"First line {SCRIPT}" in failed
    assert "2 running 3 failed 3 finished" in words(page)
    outward = [html.unescape(link) for link in re.findall(r'href="([^/#][^"]*)"', page.partition("<body")[2])]
    assert outward == [links["prefect"], "https://127.0.0.1:8787/status"]
    assert "A later close into this folder failed" in get(root, "/policy", folder="2026/q3", id="001")
    assert "will replace these figures" in get(root, "/close", folder="bare")
    assert "004" in get(root, "/file", folder="refused", name="rejects.csv", failed=1)


def test_a_sign_off_counts_only_for_the_results_that_it_was_given_for(root):
    folder, at = root / "2026" / "q3", {"folder": "2026/q3"}
    assert "Not signed" in get(root, "/close", **at)
    sign(folder)
    assert "Prepared by The preparer and reviewed by The reviewer" in words(get(root, "/close", **at))
    assert 'class="point signed"' in get(root)
    reseal(folder, close_file="another.yaml")
    for _ in range(2):
        page = get(root, "/close", **at)
        assert "Not signed" in page
        assert "The sign-off does not count" in page
        (folder / "sign-off.json").write_text("{")


def edit(file, old, new):
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda f: (f / "manifest.json").unlink(), "manifest.json is missing"),
        (lambda f: (f / "summary.json").unlink(), "summary.json is missing"),
        (lambda f: (f / "manifest.json").write_text("[]"), "no sound manifest.json"),
        (lambda f: edit(f / "manifest.json", b"inline", b"online"), "does not match manifest.sha256"),
        (lambda f: edit(f / "summary.json", b"EUR", b"USD"), "summary.json has changed"),
        (lambda f: (f / "policies.parquet").write_text(""), "policies.parquet has changed"),
        (lambda f: (f / "reserves.parquet").unlink(), "reserves.parquet is missing"),
        (lambda f: reseal(f, format_version=99), "Upgrade Thiele"),
        (lambda f: reseal(f, finished=3), "does not expect"),
    ],
)
def test_a_damaged_folder_is_listed_with_the_reason_and_breaks_nothing(root, damage, reason):
    assert "3 finished" in get(root)
    damage(root / "2026" / "q4")
    page = get(root)
    assert re.search(f"2026/q4 .*{reason}", words(section(page, "unreadable")))
    assert [row[0] for row in rows(section(page, "finished"))] == ["bare", "2026/q3"]
    assert reason in get(root, "/close", 409, folder="2026/q4")


def test_lesser_damage(root):
    edit(root / "bare" / "policies.parquet", b"003", b"009")
    assert "policies.parquet has changed" in get(root, "/policy", 409, folder="bare", id="009")
    (root / "bare" / "report.xlsx").write_text("saved again")
    write_status(root / ".odd.partial", updated="yesterday")
    (root / "refused.failed" / "status.json").write_text("{")
    page = get(root)
    assert "report.xlsx has changed since the close" in section(page, "finished")
    assert re.search("odd .*yesterday.* refused.* damaged", words(section(page, "unreadable")))
    get(root, "/file", 409, folder="bare", name="report.xlsx")


def test_no_page_mixes_two_closes(root, monkeypatch):
    def replaced_meanwhile(close, query, page=routes.policy_page):
        reseal(root / "bare", close_file="another.yaml")
        return page(close, query)

    monkeypatch.setattr(routes, "policy_page", replaced_meanwhile)
    assert "Load the page again" in get(root, "/policy", 409, folder="bare", id="001")


def test_nothing_else_is_served(root, tmp_path):
    outside = shutil.copytree(root / "bare", tmp_path / "outside")
    for hidden in (".bare.partial/results", ".bare.earlier"):
        shutil.copytree(outside, root / hidden)
    (root / "linked").symlink_to(outside)
    (root / "latest").symlink_to(root / "bare")
    (root / "refused.failed" / "close.log").unlink()
    (root / "refused.failed" / "close.log").symlink_to(outside / "close.log")
    page = get(root)
    assert "1 failed 1 unreadable 3 finished" in words(page)
    assert "linked This is a link" in words(page)
    for folder in ("../outside", str(outside), "2026/../bare", ".bare.earlier", ".bare.partial/results", ""):
        get(root, "/file", 404, folder=folder, name="report.html")
    get(root, "/file", 409, folder="linked", name="report.html")
    for name in ("inputs/policies.csv", "../../outside/report.html", "policies.parquet"):
        get(root, "/file", 404, folder="bare", name=name)
    get(root, "/file", 404, folder="refused", name="close.log", failed=1)
    for address in ("/", "/nowhere", "/file?folder=bare&name=report.html"):
        headers = client(root)(address).headers
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert headers["Cache-Control"] == "no-store"


def test_the_folder_may_be_a_result_folder_or_lie_well_above_one(root):
    write_status(root / ".bare.partial")
    assert "1 running 1 finished" in words(get(root / "bare"))
    assert "Policy 001" in get(root / "bare", "/policy", folder=".", id="001")
    for failed in ("refused", "refused.failed"):
        assert "not a key of table" in section(get(root / failed), "failed")
    for name in ("/".join(["a & b"] * DEPTH), "named.failed", "bare/within"):
        shutil.copytree(root / "2026" / "q3", root / name)
        assert ratio(root / name) in get(root, "/close", folder=name)
    assert "1 running 1 failed 6 finished" in words(get(root))


def test_closes_in_other_storage(originals):
    address = f"memory://{uuid.uuid4().hex}"

    for name, content in contents(originals).items():
        (locate(address) / name).write_bytes(content)
    assert "1 failed 3 finished" in words(get(address))
    query = {"folder": "2026/q3", "name": PATH}
    assert get(address, "/cohort", **query) == get(originals, "/cohort", **query)
    served = client(address)
    remove(locate(address))
    assert "no longer there" in served("/").text
