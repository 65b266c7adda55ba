"""The random drivers of a close file: paths from a file, or the laws from which paths are drawn."""

import math
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from thiele.tasks.ingest.document import shipped
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.sheet import Header, column_name
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.problems import BadInput, choose_from, shown
from thiele.valuation.drivers.simulation import PATHS, REPLICATES, SEED, correlations, simulate
from thiele.valuation.model.parser import FUNCTIONS, VARIABLES
from thiele.valuation.model.process import Diffusion, Process
from thiele.valuation.model.table import NumberKey

DRIVERS = ("bases", "best_estimate", "drivers")

_LAW = ("start", "mean", "speed", "volatility")
_FILE = (*shipped("file.schema.yaml"), "column")
_KEYS = ("path", "year")


def read_drivers(inputs: Inputs) -> dict[str, Process | None]:
    """By the name that formulas use, which is in lower case. None stands for one that has a fault."""
    document, names = inputs.document, inputs.document.entries(*DRIVERS)
    for i, name in enumerate(names):
        _check_name(inputs, name, names[:i])
        _check_keys(inputs, name)
    models = {name: document.get(*DRIVERS, name, default={}).get("model") for name in names}
    processes = _given(inputs, [name for name in names if models[name] == "paths"])
    laws = _laws(inputs, [name for name in names if models[name] not in ("paths", None)])
    if laws and document.is_sound(*DRIVERS):
        # Each replicate goes through the given paths a whole number of times.
        unit = REPLICATES * max(map(len, processes.values()), default=1)
        paths = unit * math.ceil(document.get("numerics", "paths", default=PATHS) / unit)
        processes |= simulate(laws, paths, int(document.get("numerics", "seed", default=SEED)))
    return {name.lower(): processes.get(name.lower()) for name in names}


def _check_name(inputs: Inputs, name: str, earlier: Collection[str]) -> None:
    taken = {*FUNCTIONS, *VARIABLES, "count", *map(str.lower, earlier)}
    if name.lower() in taken or not re.fullmatch(r"[^\W\d]\w*", name):
        fix = "Use letters, digits and underscores, beginning with a letter, and a name that is not taken."
        inputs.document.fault((*DRIVERS, name), f"a formula cannot use a driver named {name!r}", fix)


def _check_keys(inputs: Inputs, name: str) -> None:
    document, place = inputs.document, (*DRIVERS, name)
    if (model := document.get(*place, "model")) is None:
        return
    needed, allowed = (_FILE[:1], _FILE) if model == "paths" else (_LAW, (*_LAW, "correlation"))
    for key in (key for key in document.entries(*place) if key not in ("model", *allowed)):
        if document.is_sound(*place, key):
            document.fault((*place, key), f"the model {model} has no {key}", "Remove it.")
    for key in (key for key in needed if key not in document.entries(*place)):
        document.fault((*place, key), "the key is missing", f"The model {model} needs {', '.join(needed)}.")


def _laws(inputs: Inputs, names: list[str]) -> dict[str, Diffusion]:
    document, laws = inputs.document, {}
    entries, pairs = {name: document.get(*DRIVERS, name) for name in names}, _correlations(inputs, names)
    for name, entry in entries.items():
        gaussian = entry["model"] != "cir"
        for key in (key for key in ("start", "mean") if entry[key] < 0 and not gaussian):
            fix = "Give at least 0, or use model: ornstein_uhlenbeck."
            document.fault((*DRIVERS, name, key), f"a CIR driver cannot be {entry[key]:g}", fix)
        others = {b.lower(): rho for (a, b), rho in pairs.items() if a == name and rho}
        start, mean, speed, volatility = (float(entry[key]) for key in _LAW)
        laws[name.lower()] = Diffusion(gaussian, start, mean, speed, volatility, others)
    if laws and np.linalg.eigvalsh(correlations(laws))[0] < -1e-12:
        fix = "Move them towards 0: their matrix must have no negative eigenvalue."
        document.fault(DRIVERS, "the correlations cannot all hold together", fix)
    return laws


def _correlations(inputs: Inputs, names: list[str]) -> dict[tuple[str, str], float]:
    """Each pair in both orders."""
    document = inputs.document
    pairs: dict[tuple[str, str], float] = {}
    for name in names:
        for other, rho in document.get(*DRIVERS, name, "correlation", default={}).items():
            place, others = (*DRIVERS, name, "correlation", other), [n for n in names if n != name]
            if other not in others and document.is_sound(*DRIVERS, other):
                fix = choose_from(other, others) if others else "Remove it."
                document.fault(place, f"{other!r} is not another CIR or Ornstein-Uhlenbeck driver", fix)
            elif pairs.get((name, other), rho) != rho:
                document.fault(place, f"{rho:g} differs from the correlation under {other}", "Give it once.")
            elif other in others:
                pairs |= {(name, other): float(rho), (other, name): float(rho)}
    return pairs


def _given(inputs: Inputs, names: list[str]) -> dict[str, Process]:
    """Paths of the same name happen together, also if they are in different files."""
    document, processes, first = inputs.document, {}, None
    for name in names:
        with inputs.reading():
            if source := inputs.sources(*DRIVERS, name):
                column = column_name(document.get(*DRIVERS, name, "column", default=name))
                labels, process = _read_paths(name, source, column, inputs.notes)
                first = first or (labels, source.name)
                if odd := sorted(set(labels) ^ set(first[0])):
                    found = f"path {shown(odd[0])} is in only one of this file and {first[1]}"
                    raise source.refusal(found, "Give all drivers the same paths.", column="path")
                processes[process.name] = process
    return processes


def _read_paths(name: str, source: Sources, column: str, notes: list[str]) -> tuple[list[str], Process]:
    records = Records(source, Header.naming(*_KEYS, column))
    for missing in (needed for needed in (*_KEYS, column) if needed not in records.columns):
        others = [other for other in records.columns if other not in _KEYS]
        fix = "Give the columns path and year, and one for each driver."
        fix = choose_from(missing, others) if missing == column and others else fix
        raise source.refusal(
            f"the column is missing, and driver {name!r} needs it", fix, records.header_row, missing
        )
    records.settle(records.columns, ("year", column))
    rows = records.whole()
    rows.reject_cells(rows.blank("path"), "path", "does not name a path", "Fill it in.")
    years, numbers = rows.numbers("year"), rows.numbers(column)
    paths, labels = pd.factorize(rows.texts("path").fill_null("").to_pandas(), sort=True)
    times, places = np.unique(np.nan_to_num(years), return_inverse=True)
    rows.reject_repeats(paths * len(times) + places, "path, year")
    if rows.problems:
        raise BadInput(rows.problems)
    if len(numbers) < len(labels) * len(times):
        path = int(np.bincount(paths).argmin())
        year = times[np.setdiff1d(np.arange(len(times)), places[paths == path])[0]]
        found = f"path {shown(labels[path])} has no row for the year {year:g}"
        raise source.refusal(found, "Give every path the same years.", column="year")
    values = np.empty((len(labels), len(times)))
    values[paths, places] = numbers
    notes += records.notes()
    return list(labels), Process(name.lower(), NumberKey("year", times), values, source=source.name)
