"""On PYTHONPATH, makes each process of a test lack what Windows lacks, as far as Thiele's code can tell."""

import builtins
import locale
import os
import signal
import sys
import types
import warnings

POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios"}
POSIX_NAMES = {
    os: "chown fchmod getgid getuid getpgid killpg mkfifo nice sched_getaffinity setsid sysconf uname",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 alarm pause pthread_sigmask setitimer",
}


def without(module, names):
    """Libraries keep the module as it is, since they know that this is Linux."""
    view = types.ModuleType(module.__name__)
    vars(view).update({name: value for name, value in vars(module).items() if name not in names.split()})
    return view


def importing(name, globals=None, *more, original=builtins.__import__, **keys):
    if (globals or {}).get("__name__", "").startswith("thiele."):
        if name in POSIX_MODULES:
            raise ImportError(name)
        if name in VIEWS:
            return VIEWS[name]
    return original(name, globals, *more, **keys)


vars(os).pop("fork", None)
vars(os).pop("forkpty", None)
VIEWS = {module.__name__: without(module, names) for module, names in POSIX_NAMES.items()}
builtins.__import__ = importing
warnings.filterwarnings("error", category=EncodingWarning, module=r"thiele\.")
locale.setlocale(locale.LC_CTYPE, "C")  # as on Windows, the names of files stay Unicode
sys.is_foreign = True
