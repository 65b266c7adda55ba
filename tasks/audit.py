"""Shows that a result folder is as its close left it, and records who signed it."""

import dataclasses
import getpass
import hashlib
import json
from dataclasses import dataclass

from thiele.tasks.folder import partial_of
from thiele.tasks.lease import Lease
from thiele.tasks.manifest import (
    FORMAT_VERSION,
    INPUTS,
    MANIFEST,
    SEAL,
    SIGN_OFF,
    SUMMARY,
    TEMPLATES,
    as_json,
    fingerprint,
    listed_files,
    read_manifest,
    seal,
)
from thiele.tasks.problems import BadInput, CloseFailed, InputProblem, counted, printable
from thiele.tasks.report.headline import warnings
from thiele.tasks.status import Status, now
from thiele.tasks.storage import Location, files_in, reaching, write_whole
from thiele.tasks.swap import is_litter


@dataclass(frozen=True)
class SignOff:
    preparer: str
    reviewer: str
    signed_at: str
    account: str  # the user of the machine who recorded it
    manifest_sha256: str
    warnings: list[str]  # of the close, which the two have accepted

    def encoded(self) -> bytes:
        """It ends with the hash of the rest, so that an edit shows."""
        content = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)}
        return as_json(content | {"sha256": hashlib.sha256(as_json(content)).hexdigest()})


def read_sign_off(folder: Location) -> SignOff | None:
    """None if the close is not signed. Raises `BadInput` if the record has changed."""
    try:
        content = (folder / SIGN_OFF).read_bytes()
        stored = json.loads(content)
        sign_off = SignOff(**{field.name: stored[field.name] for field in dataclasses.fields(SignOff)})
        if sign_off.encoded() == content:
            return sign_off
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        pass
    found, fix = "this has changed since the close was signed", "Restore it from a backup."
    raise BadInput([InputProblem(file=str(folder / SIGN_OFF), found=found, fix=fix)])


@dataclass(frozen=True)
class Verified:
    files: int
    manifest_sha256: str
    sign_off: SignOff | None
    added: list[str]  # by the user, beside the close's own files


def verify(folder: Location, manifest_sha256: str | None = None) -> Verified:
    """Raises `CloseFailed` with every file that has changed, is missing, or poses as part of the close."""
    with reaching(folder):
        present = set(files_in(folder))
    if {MANIFEST, SEAL} <= present and (folder / SEAL).read_bytes() != seal(
        fingerprint(folder / MANIFEST)["sha256"]
    ):
        raise CloseFailed(
            f"{folder} fails: {MANIFEST} or {SEAL} has changed, so neither vouches for the rest."
        )
    listed = listed_files(read_manifest(folder))
    digest = fingerprint(folder / MANIFEST)["sha256"]
    changes = {name: "is missing" for name in [*listed, SEAL] if name not in present}
    for name in present & set(listed):
        try:
            if fingerprint(folder / name) != {key: listed[name].get(key) for key in ("sha256", "bytes")}:
                changes[name] = "has changed"
        except (FileNotFoundError, IsADirectoryError):  # a link to nothing, or to a folder
            changes[name] = "is missing"
    added = sorted(name for name in present - {*listed, MANIFEST, SEAL, SIGN_OFF} if not is_litter(name))
    changes |= {name: "has been added" for name in added if name.startswith((f"{INPUTS}/", f"{TEMPLATES}/"))}
    try:
        sign_off = read_sign_off(folder)
    except BadInput:
        sign_off, changes[SIGN_OFF] = None, "has changed"
    if sign_off and sign_off.manifest_sha256 != digest:
        changes[MANIFEST] = "is not the one that was signed"
    if manifest_sha256 is not None and manifest_sha256.lower() != digest:
        changes[MANIFEST] = f"has the hash {digest}, not the one given"
    if changes:
        lines = [f"  {printable(name)} {change}" for name, change in sorted(changes.items())]
        raise CloseFailed("\n".join([f"{folder} fails in {counted(len(changes), 'file')}:", *lines]))
    return Verified(len(listed), digest, sign_off, added)


def sign(folder: Location, preparer: str, reviewer: str, manifest_sha256: str | None = None) -> SignOff:
    """Only a folder that verifies can be signed, and only once. No close runs into it meanwhile."""

    def refusal(found: str, fix: str) -> BadInput:
        return BadInput([InputProblem(file=str(folder), found=found, fix=fix)])

    preparer, reviewer = (" ".join(name.split()) for name in (preparer, reviewer))
    if not preparer or not reviewer or preparer.casefold() == reviewer.casefold():
        raise refusal("a sign-off needs two different people", "Name both --preparer and --reviewer.")
    read_manifest(folder)
    lease = Lease(partial_of(folder), Status(str(folder), stage="sign"), folder)
    lease.take()
    try:
        verified = verify(folder, manifest_sha256)
        if earlier := verified.sign_off:
            found = f"{earlier.preparer} and {earlier.reviewer} have signed this close already"
            raise refusal(found, "A sign-off is never replaced.")
        accepted = warnings(json.loads((folder / SUMMARY).read_bytes()))
        sign_off = SignOff(preparer, reviewer, now(), _account(), verified.manifest_sha256, accepted)
        lease.check()
        write_whole(folder / SIGN_OFF, sign_off.encoded())
    finally:
        lease.release()
    return sign_off


def _account() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # the user of a container or a service may have no name
        return ""
