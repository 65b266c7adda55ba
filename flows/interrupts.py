"""A terminal sends Ctrl-C to all processes of a command. The close alone acts on it, and stops the rest."""

import signal


def shield_children() -> None:
    """Processes that this thread starts, itself or through new threads, do not get SIGINT. Not for the main
    thread, which must."""
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # starting it later would lift the block
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
