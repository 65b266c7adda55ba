"""`thiele schema`."""

import argparse
import json

from thiele.flows.commands import Commands, add_command


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "schema",
        "print the JSON Schema of a close file or a study file",
        description="Prints a JSON Schema from which an editor completes and checks the keys. Name it in the "
        "YAML file's first line: `# yaml-language-server: $schema=close.schema.json`.",
        examples={
            "For a close file, as after an upgrade": "thiele schema > company/close.schema.json",
            "For a study file": "thiele schema study > trial/study.schema.json",
        },
    )
    parser.add_argument(
        "kind", nargs="?", choices=("close", "study"), default="close", help="of which file (default: close)"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.tasks.experience.study_file import study_schema
    from thiele.tasks.ingest.document import schema

    print(json.dumps(study_schema() if arguments.kind == "study" else schema(), indent=2))
