"""What a close that fails leaves behind, and what it says."""

import contextlib
import traceback

from thiele.tasks.folder import ResultFolder
from thiele.tasks.manifest import LOG, REJECTS
from thiele.tasks.problems import BadInput, CloseFailed, counted, is_full_disk, message_of
from thiele.tasks.progress import Progress
from thiele.tasks.rejects import append, gather
from thiele.tasks.status import Status, now


def record_failure(error: BaseException, folder: ResultFolder, progress: Progress, status: Status) -> None:
    """Write DIR.failed if the storage allows, and add notes to the error that say what is where."""
    expected = isinstance(error, BadInput | CloseFailed) and error.__cause__ is None
    progress.log(f"failed: {error if expected else ''.join(traceback.format_exception(error))}")
    status.cause, status.updated, status.seconds_left = message_of(error), now(), None
    try:
        if folder.lease.is_lost():
            error.add_note(f"This close no longer has {folder.path}, and leaves no log.")
            return
        if is_full_disk(error):
            folder.make_room()
        elif isinstance(error, BadInput) and not (folder.draft / REJECTS).exists():
            gather(folder.draft / REJECTS, error.problems, [])
        elif isinstance(error, BadInput) and "value" in progress.seconds and status.stage != "value":
            append(folder.draft / REJECTS, error.problems)
        folder.keep_failure(progress.text, status)
        listed = f"All faults are in {folder.failed / REJECTS}. " if isinstance(error, BadInput) else ""
        error.add_note(f"{listed}The log is {folder.failed / LOG}.")
        if kept := len(folder.kept_partitions()):
            folder.keep_log(progress.text)
            error.add_note(f"{folder.partial} keeps {counted(kept, 'valued partition')}, for --resume.")
    except Exception:  # the first failure is the one to report
        error.add_note(f"The log could not be written to {folder.failed}.")
    with contextlib.suppress(Exception):
        if folder.holds_a_close():
            error.add_note(
                f"{folder.path} still holds an earlier close: its figures are not from this input."
            )
