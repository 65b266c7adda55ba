"""The files in deploy/, held against their schemas and against each other; and the deployment's dates."""

import copy
import json
import re
import shlex
import subprocess
import sys
import tomllib
from datetime import date
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker

from thiele.flows.deployment import POOL, address_for, date_to_value
from thiele.tasks.problems import CloseFailed

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RESOURCES = yaml.safe_load((DEPLOY / "kubernetes" / "kustomization.yaml").read_text())["resources"]
MANIFESTS = [  # through JSON, so that no two places share what an anchor names
    json.loads(json.dumps(manifest))
    for name in RESOURCES
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
[CLUSTER] = [manifest for manifest in MANIFESTS if manifest["kind"] == "DaskCluster"]
PODS = [CLUSTER["spec"][part]["spec"] for part in ("scheduler", "worker")] + [
    manifest["spec"]["template"]["spec"] for manifest in MANIFESTS if manifest["kind"] == "Deployment"
]
CONTAINERS = [(pod, one) for pod in PODS for one in pod["containers"] + pod.get("initContainers", [])]
SECRET = re.compile("PASSWORD|AUTH_STRING|CONNECTION_URL")


def tool(name, *arguments, **options):
    return subprocess.run(
        [Path(sys.executable).with_name(name), *arguments], capture_output=True, text=True, **options
    )


def test_the_dockerfile_passes_hadolint_and_would_not_as_root():
    text = (DEPLOY / "Dockerfile").read_text()
    linted = tool("hadolint", "-", input=text)
    assert linted.returncode == 0, linted.stdout
    assert "DL3002" in tool("hadolint", "-", input=text.replace("USER 10001:10001", "USER root")).stdout


def test_the_image_is_built_from_the_package_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"], *project["project"]["license-files"]}
    needed |= set(project["tool"]["setuptools"]["package-dir"].values())
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    assert rules[0] == "*"
    assert {rule[1:] for rule in rules if rule.startswith("!")} == needed
    extras = re.search(r"/source\[(.*)\]", (DEPLOY / "Dockerfile").read_text())[1]
    assert set(extras.split(",")) <= project["project"]["optional-dependencies"].keys()


def test_the_compose_file_meets_its_schema_and_a_misspelt_one_does_not(tmp_path):
    check = ["check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    checked = tool(*check, DEPLOY / "compose.yaml")
    assert checked.returncode == 0, checked.stdout
    (tmp_path / "wrong.yaml").write_text((DEPLOY / "compose.yaml").read_text().replace("ports:", "port:"))
    assert "'port'" in tool(*check, tmp_path / "wrong.yaml").stdout


def test_compose_publishes_on_loopback_and_has_no_secret_of_its_own():
    services = COMPOSE["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert sorted(ports) == ["127.0.0.1:4200:4200", "127.0.0.1:8787:8787"]
    settings = [entry for service in services for entry in service.get("environment", {}).items()]
    secrets = [value for name, value in settings if SECRET.search(name)]
    assert secrets
    assert all(re.fullmatch(r"\$\{\w+:\?[^}]+\}", secret) for secret in secrets)


def closed(schema):
    """Kubernetes drops an unknown key of a custom resource, or refuses it; JSON Schema would let it pass."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(entry) for key, entry in schema.items()}
    if schema.get("format") == "int-or-string":
        return {"type": ["integer", "string"]}
    return ({"additionalProperties": False} if "properties" in schema else {}) | schema


def validate(manifest):
    if manifest["kind"] != "DaskCluster":
        return kubernetes_validate.validate(manifest, "1.34", strict=True)
    [file] = [file for file in distribution("dask-kubernetes").files if file.match("crds/daskcluster.yaml")]
    definition = yaml.safe_load(file.read_text())["spec"]
    versions = {f"{definition['group']}/{version['name']}": version for version in definition["versions"]}
    schema = closed(versions[manifest["apiVersion"]]["schema"]["openAPIV3Schema"]["properties"]["spec"])
    return jsonschema.Draft4Validator(schema).validate(manifest["spec"])


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda m: f"{m['kind']}-{m['metadata']['name']}")
def test_a_manifest_meets_its_schema_and_a_misspelt_one_does_not(manifest):
    validate(manifest)
    wrong = copy.deepcopy(manifest)
    place = wrong["spec"]["worker"]["spec"]["containers"][0] if manifest is CLUSTER else wrong["metadata"]
    place["nmae"] = "thiele"
    with pytest.raises(jsonschema.ValidationError, match="nmae"):
        validate(wrong)


def test_the_manifests_refer_to_each_other_and_hold_no_secret():
    files = {path.name for path in (DEPLOY / "kubernetes").iterdir()}
    assert files == {*RESOURCES, "kustomization.yaml"}
    named = {(manifest["kind"], manifest["metadata"]["name"]): manifest for manifest in MANIFESTS}
    assert "Secret" not in {kind for kind, _ in named}
    for pod, container in CONTAINERS:
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in container["volumeMounts"]}
        settings = {entry["name"]: entry.get("value") for entry in container.get("env", [])}
        for source in container.get("envFrom", []):
            if "configMapRef" in source:
                settings |= named["ConfigMap", source["configMapRef"]["name"]]["data"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert not [name for name, value in settings.items() if SECRET.search(name) and value]
        if container["args"][0] == "dask" or "DASK_SCHEDULER_ADDRESS" in settings:
            assert settings["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] == "True"
            assert "secret" in mounts[settings["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"].rpartition("/")[0]]
        if container["args"][1] == "worker":
            assert settings["DASK_SCHEDULER_ADDRESS"] == f"tls://{CLUSTER['metadata']['name']}-scheduler:8786"
            assert ("PersistentVolumeClaim", mounts["/closes"]["persistentVolumeClaim"]["claimName"]) in named


def dask_options(kind, arguments):
    """What Dask makes of a command line. It hands the options that it does not know to the preloads."""
    command = {"scheduler": dask_scheduler, "worker": dask_worker}[kind].main
    options = command.make_context(kind, list(arguments)).params
    assert not options["preload_argv"]
    assert not (options.get("scheduler") or "").startswith("-")
    return options


def test_compose_and_kubernetes_give_commands_that_dask_and_the_deployment_know():
    commands = [service["command"] for service in COMPOSE["services"].values() if "command" in service]
    commands += [container["args"] for _, container in CONTAINERS]
    parsed = [dask_options(command[1], command[2:]) for command in commands if command[0] == "dask"]
    workers = [(options["nthreads"], options["preload"]) for options in parsed if "nthreads" in options]
    assert workers == [(1, ("thiele.flows.preload",))] * 2
    assert sum(f"--pool={POOL}" in command for command in commands) == 2
    with pytest.raises(Exception, match="nthread"):
        dask_options("worker", ["tcp://scheduler:8786", "--nthread=1"])


def test_a_slurm_job_runs_a_worker_on_each_core_with_tls(tmp_path):
    flags = ["--cores=3", "--queue=night", "--interface=lo", "--show-job"]
    shown = tool("python", DEPLOY / "slurm.py", *flags, cwd=tmp_path)
    assert shown.returncode == 0, shown.stderr
    lines = shown.stdout.strip().splitlines()
    assert {"#SBATCH --cpus-per-task=3", "#SBATCH -p night"} <= set(lines)
    keys = r"\S*\.dask-jobqueue\S*"  # they went with the cluster
    assert len(re.findall(keys, lines[-1])) == 3
    options = dask_options("worker", shlex.split(re.sub(keys, shlex.quote(__file__), lines[-1]))[3:])
    assert (options["n_workers"], options["nthreads"]) == ("3", 1)
    assert options["scheduler"].startswith("tls://127.0.0.1:")
    assert [path.name for path in tmp_path.iterdir()] == ["slurm-logs"]


@pytest.mark.parametrize(
    ("due", "by_schedule", "by_hand"),
    [
        ("2026-10-01", "2026-09-30", "2026-09-30"),
        ("2027-01-01", "2026-12-31", "2026-12-31"),
        ("2027-01-20", "2026-12-31", "2026-12-31"),
        ("2026-06-30", "2026-06-30", "2026-06-30"),
        ("2026-09-29", "2026-09-30", "2026-06-30"),  # early on the 30th, east of Greenwich
        ("2029-03-29", "2029-03-31", "2028-12-31"),  # the quarter's last working day
    ],
)
def test_the_quarter_end_of_a_run(due, by_schedule, by_hand):
    assert str(date_to_value(date.fromisoformat(due), None, scheduled=True)) == by_schedule
    assert str(date_to_value(date.fromisoformat(due), None, scheduled=False)) == by_hand


def test_a_date_left_in_the_deployment_does_not_steer_the_schedule():
    due, left = date(2026, 10, 1), date(2026, 6, 30)
    assert date_to_value(due, left, scheduled=False) == left
    with pytest.raises(CloseFailed, match="is for 2026-09-30, but its valuation_date is set to 2026-06-30"):
        date_to_value(due, left, scheduled=True)


def test_placeholders():
    day = date(2026, 9, 30)
    assert address_for("out", "s3://b/{year}Q{quarter}", day, scheduled=True) == "s3://b/2026Q3"
    assert address_for("out", "s3://b/{valuation_date}", day, scheduled=True) == "s3://b/2026-09-30"
    assert address_for("out", "s3://b/trial", day, scheduled=False) == "s3://b/trial"


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("s3://b/results", "would replace an earlier close"),
        ("s3://b/Q{quarter}", "would replace an earlier close"),
        ("s3://b/{date}", "unknown placeholder {date}"),
        ("results/{valuation_date}", "Give a full path"),
        ("sftp://user:hunter22@host/{valuation_date}", "holds a secret"),
    ],
)
def test_a_result_folder_that_a_schedule_cannot_use(template, message):
    with pytest.raises(CloseFailed, match=re.escape(message)) as refusal:
        address_for("out", template, date(2026, 9, 30), scheduled=True)
    assert "hunter22" not in str(refusal.value)
