"""`thiele completion`."""

import argparse
from collections.abc import Iterator

from thiele.flows.commands import Commands, add_command

_FILES = ("FILE", "PATH", "CLOSE.yaml", "STUDY.yaml")
_FOLDERS = ("DIR", "OLD", "NEW")


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "completion",
        "print the script with which a shell completes these commands",
        description="Prints a script that makes the Tab key complete commands, flags, choices and paths. "
        "Save it once, and load it from the shell's start-up file.",
        examples={
            "Then, in ~/.bashrc: source ~/.thiele.bash": "thiele completion bash > ~/.thiele.bash",
            "Into a folder of zsh's fpath": "thiele completion zsh > ~/.zsh/completions/_thiele",
            "Then, in ~/.tcshrc: source ~/.thiele.tcsh": "thiele completion tcsh > ~/.thiele.tcsh",
        },
    )
    parser.add_argument("shell", choices=("bash", "zsh", "tcsh"), help="the shell to write for")
    parser.set_defaults(run=run)


def _arguments(parser: argparse.ArgumentParser) -> Iterator[argparse.Action]:
    for action in parser._actions:
        yield action
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                yield from _arguments(command)


def run(arguments: argparse.Namespace) -> None:
    """An argument's placeholder in the help says whether it is a file or a folder."""
    import shtab

    paths = dict.fromkeys(_FILES, shtab.FILE) | dict.fromkeys(_FOLDERS, shtab.DIRECTORY)
    for action in _arguments(arguments.root):
        if action.metavar in paths:
            vars(action)["complete"] = paths[str(action.metavar)]
    print(shtab.complete(arguments.root, arguments.shell))
