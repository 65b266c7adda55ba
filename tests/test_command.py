"""The command's help, its schemas and its completion."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import jsonschema
import pytest
from manual import COMMANDS, parse

from thiele.flows.command import build_parser, main
from thiele.tasks.ingest.document import shipped
from thiele.tasks.sample.templates import TEMPLATES


@pytest.fixture
def printed(capsys):
    def run(*arguments):
        capsys.readouterr()
        assert main(arguments) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_describes_every_argument_and_has_examples_that_parse(name):
    parser = COMMANDS.get(name) or build_parser()
    assert parser.description.endswith(".")
    assert [a.dest for a in parser._actions if not a.help and a.metavar != "COMMAND"] == []
    examples = re.findall(r"^  (thiele .*)", parser.format_help().partition("\nexamples:\n")[2], re.MULTILINE)
    assert examples
    for example in examples:
        assert example.startswith(f"thiele {name}")
        assert parse(example) is None


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"thiele {metadata.version('thiele')}\n"


def test_help_loads_no_large_library():
    command = [sys.executable, "-X", "importtime", "-m", "thiele", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "argparse" in loaded
    assert loaded & {"dask", "llvmlite", "numba", "numpy", "pandas", "prefect", "pyarrow", "shtab"} == set()


@pytest.mark.parametrize(
    ("line", "most"),
    [("backtest close.yaml --scenarios", 1_000_000), ("lee-carter --out lc --paths", 20_000)],
)
def test_a_count_has_a_range(line, most):
    assert parse(f"thiele {line} 1") is parse(f"thiele {line} {most}") is None
    assert f"is more than {most:,}" in parse(f"thiele {line} {most + 1}")
    assert "at least 1" in parse(f"thiele {line} 0")


def faults(schema, *files):
    """What check-jsonschema finds, by file."""
    command = [sys.executable, "-m", "check_jsonschema", "-o", "json", "--schemafile", schema, *files]
    report = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    assert not report.get("parse_errors")
    return {Path(error["filename"]): error["message"] for error in report["errors"]}


@pytest.mark.parametrize("kind", ["close", "study"])
def test_a_schema_is_valid_and_refers_only_to_itself(kind, printed):
    text = printed("schema", kind)
    schema = json.loads(text)
    jsonschema.Draft202012Validator.check_schema(schema)
    own = {f"#/$defs/{name}" for name in schema.get("$defs", {})}
    assert set(re.findall(r'"\$ref": "(.*?)"', text)) <= own


def test_the_sample_and_each_template_fit_the_schema_beside_them(tmp_path, printed):
    for name in ["all", *TEMPLATES]:
        printed("init", str(tmp_path / name), "--policies=20", *[f"--template={name}"] * (name != "all"))
    text = (tmp_path / "all/close.yaml").read_text("utf-8")
    schema = tmp_path / "all" / re.match(r"# yaml-language-server: \$schema=(.*)\n", text)[1]
    assert schema.read_text("utf-8") == printed("schema")
    wrong = tmp_path / "wrong.yaml"
    wrong.write_text(text.replace("frequency:", "frequncy:", 1), "utf-8")
    found = faults(schema, wrong, *tmp_path.glob("*/close.yaml"))
    assert list(found) == [wrong]
    assert "frequncy" in found[wrong]


def test_the_sample_study_fits_its_schema(tmp_path, printed):
    schema, study, wrong = (tmp_path / name for name in ("schema.json", "study.yaml", "wrong.yaml"))
    schema.write_text(printed("schema", "study"))
    study.write_text(json.dumps(shipped("sample/study.yaml"), default=str))
    wrong.write_text(study.read_text().replace("credibility", "credibilty"))
    assert list(faults(schema, study, wrong)) == [wrong]


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ch", ["change", "check"]),
        ("close --re", ["--resume"]),
        ("close co", ["company", "cover.yaml"]),
        ("close cover.yaml --out co", ["company"]),
        ("init new --template de", ["deferred_pension"]),
        ("schema s", ["study"]),
    ],
)
def test_bash_completes(typed, offered, tmp_path, printed):
    (tmp_path / "company").mkdir()
    (tmp_path / "cover.yaml").touch()
    script = f"""{printed("completion", "bash")}
        COMP_WORDS=(thiele {shlex.join(typed.split())})
        COMP_CWORD={len(typed.split())}
        [[ $(complete -p thiele) =~ -F\\ ([^ ]+) ]] && "${{BASH_REMATCH[1]}}"
        echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert sorted(done.stdout.split()) == offered


@pytest.mark.parametrize(("shell", "start"), [("zsh", "#compdef thiele"), ("tcsh", "complete thiele")])
def test_the_other_shells_know_every_command(shell, start, printed):
    script = printed("completion", shell)
    assert start in script
    assert [name for name in COMMANDS if name not in script] == []
