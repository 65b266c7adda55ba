"""`thiele verify` and `thiele sign`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from thiele.flows.commands import Commands, add_command
from thiele.tasks.problems import counted, printable

if TYPE_CHECKING:
    from thiele.tasks.audit import SignOff
    from thiele.tasks.storage import Location


def register(commands: Commands) -> None:
    verify = add_command(
        commands,
        "verify",
        "find any file of a result folder that has changed",
        description="Holds every file of a result folder against the hashes in its manifest. The exit status "
        "is 1 if one has changed or is missing.",
        examples={
            "Is the close as it was written?": "thiele verify company/results",
            "Also against the hash that the close printed": "thiele verify company/results --manifest SHA256",
        },
    )
    verify.set_defaults(run=_verify)
    sign = add_command(
        commands,
        "sign",
        "record who prepared and who reviewed a close, and protect it",
        description="Verifies a result folder, and records two names in it. No later close replaces a signed "
        "folder. The names are not authenticated.",
        examples={
            "After the review": "thiele sign company/results --preparer NAME --reviewer NAME",
        },
    )
    sign.add_argument("--preparer", required=True, metavar="NAME", help="who ran the close")
    sign.add_argument("--reviewer", required=True, metavar="NAME", help="who checked it: another person")
    sign.set_defaults(run=_sign)
    for parser in (verify, sign):
        parser.add_argument("folder", metavar="DIR", help="a result folder")
        parser.add_argument(
            "--manifest",
            metavar="SHA256",
            help="the hash that the manifest must have, as the close printed it",
        )


def _folder(arguments: argparse.Namespace) -> "Location":
    from thiele.tasks.storage import locate

    folder = locate(arguments.folder)
    return folder.resolve() if isinstance(folder, Path) else folder


def _print_sign_off(sign_off: "SignOff") -> None:
    names = f"Prepared by {sign_off.preparer} and reviewed by {sign_off.reviewer}"
    print(printable(f"{names}; signed at {sign_off.signed_at[:19]}."))
    for warning in sign_off.warnings:
        print(f"Signed despite this: {printable(warning)}")


def _verify(arguments: argparse.Namespace) -> None:
    from thiele.tasks.audit import verify

    verified = verify(_folder(arguments), arguments.manifest)
    print(f"Unchanged: {counted(verified.files, 'file')}.\nManifest: {verified.manifest_sha256}")
    if verified.sign_off:
        _print_sign_off(verified.sign_off)
    else:
        print("Not signed.")
    for name in verified.added:
        print(f"Not part of the close: {printable(name)}")


def _sign(arguments: argparse.Namespace) -> None:
    from thiele.tasks.audit import sign

    sign_off = sign(_folder(arguments), arguments.preparer, arguments.reviewer, arguments.manifest)
    _print_sign_off(sign_off)
    print(f"Manifest: {sign_off.manifest_sha256}\nNo close will replace {arguments.folder}.")
