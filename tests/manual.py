"""Reads the manual's pages, and runs their examples as a reader would."""

import contextlib
import io
import itertools
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from thiele.flows.command import build_parser

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
COMMANDS = next(action.choices for action in build_parser()._actions if isinstance(action.choices, dict))

# A sample has few policies, a close does without Prefect and Dask, and no server is started.
SHELL = """
set -euo pipefail
trap 'pwd >"$LAST_FOLDER"' EXIT
thiele() {
    case " $* " in
        " dashboard "* | " stack "* | " deploy "*) return ;;
        *" --from "* | *" --inline "* | *" --workers "* | *" --scheduler "*) ;;
        " init "*) set -- "$@" --policies "$POLICIES" ;;
        " close "*) set -- "$@" --inline ;;
    esac
    python -m thiele "$@"
}
"""


class Block(NamedTuple):
    language: str
    file: str  # its title
    code: str
    prose: str  # between it and the next block or the end of the page


def text(page):
    return (ROOT / page).read_text("utf-8")


def all_blocks(page):
    pattern = r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```$(.*?)(?=^```|\Z)'
    return [Block(*parts) for parts in re.findall(pattern, text(page), re.DOTALL | re.MULTILINE)]


def blocks(page, language):
    return [block.code for block in all_blocks(page) if block.language == language]


def parse(line):
    """What the command's parser has against a line of shell that begins with it; None if nothing."""
    words = itertools.takewhile(lambda word: word[0:1] not in set("<>|&;"), shlex.split(line, comments=True))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            build_parser().parse_args(list(words)[1:])
        except SystemExit as ending:
            return said.getvalue() if ending.code else None
    return None


def _run_shell(code, folder, policies):
    """Gives what was printed, and the folder that `cd` has led to."""
    last = folder / ".last-folder"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "POLICIES": str(policies), "LAST_FOLDER": str(last)}
    done = subprocess.run(
        ["bash", "-c", SHELL + code], cwd=folder, env=variables, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
    folder = Path(last.read_text().rstrip("\n"))
    last.unlink()
    return done.stdout + done.stderr, folder


def follow(page, folder, *, shell=True, policies=40):
    """Go through a page's blocks in order, from `folder`, and give what each one that ran has printed.

    A block with a title is saved under that name. `sh` blocks run in bash, and must succeed; `shell` blocks
    never run. `python` blocks share their names, and must print a `text` block that follows at once.
    """
    names, printed = {}, []
    for block, after in itertools.pairwise([*all_blocks(page), None]):
        if block.file:
            (folder / block.file).parent.mkdir(parents=True, exist_ok=True)
            (folder / block.file).write_text(block.code, "utf-8")
        elif block.language == "sh" and shell:
            said, folder = _run_shell(block.code, folder, policies)
            printed.append(said)
        elif block.language == "python":
            with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(block.code, page, "exec"), names)
            printed.append(output.getvalue())
            if after and after.language == "text" and not block.prose.strip():
                assert printed[-1].split() == after.code.split(), printed[-1]
    return printed
