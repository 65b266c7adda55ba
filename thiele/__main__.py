import sys

from thiele.flows.command import command

if __name__ == "__main__":
    sys.exit(command())
