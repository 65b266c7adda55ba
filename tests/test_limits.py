"""Past each stated limit comes a quick refusal, in a process whose memory is capped."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import pytest
from helpers import POLICIES, company
from test_extracts import saved, sheet_of, typed_rows, zipped

pytest.importorskip("resource")

MARGIN = 400 << 20
SCRIPT = f"""
import contextlib, io, json, resource, sys
import psutil
from thiele.flows.command import main

sound, *others = sys.argv[1:]
assert main(["check", sound]) == 0
cap = psutil.Process().memory_info().data + {MARGIN}
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
said = {{}}
for path in others:
    with contextlib.redirect_stderr(io.StringIO()) as text:
        said[path] = [main(["check", path]), text.getvalue()]
with contextlib.suppress(MemoryError):
    bytearray(2 * {MARGIN})
    sys.exit("the cap does not hold")
print(json.dumps(said))
"""
LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
LAUGHS = f'<?xml version="1.0"?><!DOCTYPE x [<!ENTITY e0 "ha">{LAUGHS}]>'


def swollen(name, content, times):
    """A zip with `content` so many times over in one member, beside a workbook's if that is one of them."""
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=6) as archive:
        with zipfile.ZipFile(io.BytesIO(saved(sheet_of(typed_rows())))) as book:
            for other in set(book.namelist()) - {name} if name.startswith("xl/") else ():
                archive.writestr(other, book.read(other))
        with archive.open(name, "w") as member:
            for _ in range(times):
                member.write(content)
    return file.getvalue()


def cases():
    rows = POLICIES.encode() * 5000
    amount, sheet = "products__term__payments__death__amount", "xl/worksheets/sheet1.xml"
    aliases = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    with zipfile.ZipFile(io.BytesIO(saved(sheet_of(typed_rows())))) as book:
        plain = book.read(sheet).decode()
    far = plain.replace("</sheetData>", '<row r="999999999"><c r="A999999999"><v>1</v></c></row></sheetData>')
    return {
        "characters": ({amount: "1+" * 300_000 + "1"}, {}, "over 20,000 characters"),
        "parts": ({amount: "1+" * 600 + "1"}, {}, "over 1000 parts"),
        "brackets": ({amount: "(" * 400 + "1" + ")" * 400}, {}, "nests more than 60"),
        "chains": ({amount: "(0<" * 26 + "age" + "<1)" * 26}, {}, "too many chains"),
        "mapping": (
            {"close__policies": {"file": "policies.csv", "columns": {"x": "[" * 400_000}}},
            {},
            "20,000 characters",
        ),
        "states": ({"products__term__states": [f"s{i}" for i in range(5000)]}, {}, "at most 50"),
        "aliases": ({}, {"close.yaml": aliases.encode()}, "aliases within aliases"),
        "long aliases": (
            {},
            {"close.yaml": b"a: &a " + b"x" * 500_000 + b"\nb: [" + b"*a," * 50_000 + b"]"},
            "too large",
        ),
        "own alias": ({}, {"close.yaml": b"a: &a [*a]"}, "refers to itself"),
        "levels": ({}, {"close.yaml": b"a: " + b"[" * 100_000}, "nest"),
        "close file": ({}, {"close.yaml": b"# remark\n" * 400_000}, "over 2 MiB"),
        "line": ({}, {"policies.csv": b"x" * (8 << 20)}, "over 1 MiB long"),
        "columns": (
            {},
            {"policies.csv": b"policy_id,product" + b",x" * 100_000 + b"\n"},
            "over 5,000 columns",
        ),
        "gzip": ({}, {"policies.csv": gzip.compress(b"1,2\n" * (1 << 20)) * 2000}, "over 200 times its size"),
        "zip": ({}, {"policies.csv": swollen("a.csv", b"\n" * (1 << 20), 60)}, "over 200 times its size"),
        "members": ({}, {"policies.csv": zipped(**{str(i): rows[:9] for i in range(1001)})}, "1,001 files"),
        "archive in an archive": ({}, {"policies.csv": zipped(a=gzip.compress(rows))}, "archive is not read"),
        "workbook": ({}, {"policies.csv": swollen(sheet, b" " * (1 << 20), 60)}, "over 200 times its size"),
        "workbook entities": (
            {},
            {"policies.csv": swollen(sheet, f"{LAUGHS}<worksheet {main}>&e9;</worksheet>".encode(), 1)},
            "workbook",
        ),
        "workbook rows": ({}, {"policies.csv": swollen(sheet, far.encode(), 1)}, "1,048,576 rows"),
        "XML entities": (
            {},
            {"qx.csv": f"{LAUGHS}<XTbML>&e9;</XTbML>".encode()},
            "declares a type or entities",
        ),
        "XML size": ({}, {"qx.csv": b"<XTbML>" + b"<a/>\n" * (4 << 20)}, "over 16 MiB"),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_each_limit(tmp_path):
    paths = {}
    for name, (changes, files, words) in cases().items():
        paths[str(company(tmp_path / name, **changes))] = words
        for file, content in files.items():
            (tmp_path / name / file).write_bytes(content)
    command = [
        sys.executable,
        "-c",
        SCRIPT,
        company(tmp_path / "sound", saved(sheet_of(typed_rows()))),
        *paths,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout.splitlines()[-1])
    assert {
        path: text for path, (status, text) in said.items() if status != 2 or paths[path] not in text
    } == {}
    assert len(said) == len(paths)
