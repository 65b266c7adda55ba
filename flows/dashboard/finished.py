"""A finished close, held against its manifest before any of its figures is shown."""

import datetime
import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from thiele.flows.dashboard.listing import Listing, Stamp
from thiele.flows.dashboard.parquet import opened
from thiele.flows.dashboard.runs import moment, web_links
from thiele.tasks.audit import SignOff, read_sign_off
from thiele.tasks.manifest import MANIFEST, SEAL, SIGN_OFF, SUMMARY, fingerprint, read_manifest, seal
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.report.exhibit import Money
from thiele.tasks.report.headline import amounts, ratios, warnings
from thiele.tasks.report.parts import money_of
from thiele.tasks.storage import Location

HASHED_BYTES = 100_000_000
"""Of a larger file only the size is compared."""


def damaged(folder: Location, found: str) -> BadInput:
    fix = "Restore the folder, or run the close again. `thiele verify` lists what has changed."
    return BadInput([InputProblem(file=str(folder), found=found, fix=fix)])


@functools.lru_cache(maxsize=1024)
def _digest(file: Location, _: Stamp) -> str:
    return str(fingerprint(file)["sha256"])


@dataclass(frozen=True, eq=False)
class Finished:
    name: str
    folder: Location
    stamps: dict[str, Stamp]
    manifest: dict[str, Any]
    digest: str  # of the manifest
    summary: dict[str, Any]
    company: str | None
    money: Money  # as in its report
    date: datetime.date
    finished: datetime.datetime
    links: dict[str, str]
    amounts: dict[str, float]
    ratios: dict[str, float]
    sign_off: SignOff | None  # only one that is of this manifest
    warnings: list[str]

    @property
    def currency(self) -> str:
        return self.money.currency

    def file(self, name: str) -> Location:
        """One of the results, unless it has changed since the close."""
        listed, stamp = self.manifest["results"].get(name), self.stamps.get(name)
        if not listed or not stamp:
            raise damaged(self.folder, f"{name} is missing")
        if stamp.size != listed["bytes"] or (
            stamp.size <= HASHED_BYTES and _digest(self.folder / name, stamp) != listed["sha256"]
        ):
            raise damaged(self.folder, f"{name} has changed since the close")
        return self.folder / name

    def rows(self, table: str, key: str, value: str) -> pd.DataFrame:
        with opened(self.file(f"{table}.parquet")) as file:
            return file.where(key, value)

    def table(self, table: str) -> pd.DataFrame:
        with opened(self.file(f"{table}.parquet")) as file:
            return file.whole()

    def check_not_replaced(self) -> None:
        """After reading its tables, so that no page mixes two closes."""
        if fingerprint(self.folder / MANIFEST)["sha256"] != self.digest:
            found = "another close took this one's place while it was being read"
            raise BadInput([InputProblem(file=str(self.folder), found=found, fix="Load the page again.")])


def _changed_files(folder: Location, manifest: dict[str, Any], stamps: dict[str, Stamp]) -> list[str]:
    """Warnings about the files at the top that no figure is read from. Raises `BadInput` for the others."""
    faults = {
        name: "has changed since the close" if name in stamps else "is missing"
        for name, listed in manifest["results"].items()
        if "/" not in name and (name not in stamps or stamps[name].size != listed["bytes"])
    }
    if tables := [f"{name} {fault}" for name, fault in faults.items() if name.endswith(".parquet")]:
        raise damaged(folder, "; ".join(tables))
    return [f"{name} {fault}." for name, fault in faults.items()]


def _sign_off(folder: Location, digest: str) -> tuple[SignOff | None, list[str]]:
    try:
        sign_off = read_sign_off(folder)
    except BadInput:
        return None, [f"The sign-off does not count: {SIGN_OFF} has changed since it was given."]
    if sign_off and sign_off.manifest_sha256 != digest:
        return None, ["The sign-off does not count: it was given for other results."]
    return sign_off, []


@functools.lru_cache(maxsize=2048)
def _read(name: str, folder: Location, files: frozenset[tuple[str, Stamp]]) -> Finished:
    stamps = dict(files)
    if MANIFEST not in stamps:
        raise damaged(folder, f"{MANIFEST} is missing")
    manifest = read_manifest(folder)
    for needed in (SUMMARY, SEAL):
        if needed not in stamps:
            raise damaged(folder, f"{needed} is missing")
    digest, content = fingerprint(folder / MANIFEST)["sha256"], (folder / SUMMARY).read_bytes()
    if (folder / SEAL).read_bytes() != seal(digest):
        raise damaged(folder, f"{MANIFEST} does not match {SEAL}")
    if hashlib.sha256(content).hexdigest() != manifest["results"][SUMMARY]["sha256"]:
        raise damaged(folder, f"{SUMMARY} has changed since the close")
    summary = json.loads(content)
    sign_off, doubts = _sign_off(folder, digest)
    return Finished(
        name,
        folder,
        stamps,
        manifest,
        digest,
        summary,
        summary["company"],
        money_of(summary),
        datetime.date.fromisoformat(summary["valuation_date"]),
        moment(manifest["finished"]),
        web_links(manifest["links"]),
        {title: float(amount) for title, amount in amounts(summary).items()},
        {title: float(ratio) for title, ratio in ratios(summary).items()},
        sign_off,
        [*warnings(summary), *_changed_files(folder, manifest, stamps), *doubts],
    )


def read_finished(name: str, folder: Location, listing: Listing) -> Finished:
    """It is read again only when one of its files has changed."""
    return _read(name, folder, frozenset(listing.files.items()))
