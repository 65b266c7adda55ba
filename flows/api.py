"""The Python API, for notebooks."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from thiele.flows.run import run_close
from thiele.tasks.in_memory import value_in_memory
from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.results import Results, load_results
from thiele.tasks.storage import locate

__all__ = ["Results", "close", "load", "value"]

_PRODUCT = "product"


def close(
    close_file: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_rejects: bool = False,
    compare_regimes: bool = False,
    resume: bool = False,
) -> Results:
    """Run a close, write its results to the folder `out`, and return them.

    It runs in this process unless `workers` or `scheduler` asks for the Prefect flow on a Dask cluster.
    Raises `BadInput` for faults in the input and `CloseFailed` if one of its own checks fails.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise ValueError("give either a positive number of workers or a scheduler")
    inline = workers is None and scheduler is None
    run_close(
        close_file,
        out,
        inline=inline,
        workers=workers,
        scheduler=scheduler,
        allow_rejects=allow_rejects,
        compare_regimes=compare_regimes,
        resume=resume,
    )
    return load(out)


def load(folder: str | os.PathLike[str]) -> Results:
    """The results that a close wrote to `folder`."""
    return load_results(locate(folder))


def _plain(content: Any) -> Any:
    """Python's values as a close file would hold them."""
    if isinstance(content, Mapping):
        return {str(key): _plain(item) for key, item in content.items()}
    if isinstance(content, list | tuple | np.ndarray):
        return [_plain(item) for item in content]
    if isinstance(content, datetime.date):
        return content.strftime("%Y-%m-%d")
    return _plain(content.item()) if isinstance(content, np.generic) else content


def _flat(name: str, frame: object) -> pd.DataFrame:
    """A named index is a column like any other."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"{name} must be a data frame, not {type(frame).__name__}")
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    return frame.reset_index(named) if named else frame


def value(
    product: Mapping[str, Any],
    policies: pd.DataFrame | Mapping[str, Any],
    *,
    valuation_date: datetime.date | str,
    basis: Mapping[str, Any],
    curve: float | pd.DataFrame | Literal["market"],
    tables: Mapping[str, pd.DataFrame] | None = None,
    technical: Mapping[str, Any] | None = None,
    reinsurance: Mapping[str, Any] | None = None,
    analyses: Mapping[str, Any] | None = None,
    market: Mapping[str, Any] | None = None,
    hedging: Mapping[str, Any] | None = None,
    cohorts: Sequence[str] | None = None,
    solvency: Mapping[str, Any] | None = None,
    numerics: Mapping[str, Any] | None = None,
) -> Results:
    """Value policies of one product without any file.

    `basis` is the best estimate and `technical` the technical basis. They, `product` and the arguments from
    `reinsurance` on are written as in a close file.
    `policies` is a frame, or the columns of one policy; it needs no `product`, and `policy_id` defaults to
    the row's number. `curve` is a flat annual rate, a frame with `maturity` and `spot`, or "market" for the
    one that the market implies. Each table is a frame with its keys and then its value. A scenario file is a
    frame too.
    """
    frame = _flat("policies", pd.DataFrame([policies]) if isinstance(policies, Mapping) else policies)
    names = {column_name(column): column for column in frame.columns}
    frame = frame.drop(columns=names.get("product", [])).assign(product=_PRODUCT)
    if "policy_id" not in names:
        frame = frame.assign(policy_id=np.arange(1, len(frame) + 1))
    frames = {"policies": frame} | {
        f"table {name}": _flat(f"table {name}", table) for name, table in (tables or {}).items()
    }
    if isinstance(curve, pd.DataFrame):
        frames["curve"] = _flat("curve", curve)
    if market and isinstance(scenarios := market.get("scenarios"), Mapping) and "file" in scenarios:
        frames["scenarios"] = _flat("market.scenarios.file", scenarios["file"])
        market = {**market, "scenarios": {**scenarios, "file": "scenarios"}}
    optional = {"market": market, "hedging": hedging, "cohorts": cohorts, "numerics": numerics}
    optional |= {"reinsurance": reinsurance, "analyses": analyses, "solvency": solvency}
    content = {
        "valuation_date": valuation_date,
        "currency": "XXX",  # ISO 4217 for none
        "policies": "policies",
        "curve": {"file": "curve"}
        if "curve" in frames
        else {"implied_by" if curve == "market" else "flat": curve},
        "tables": {name: {"file": f"table {name}"} for name in tables or {}},
        "bases": {"best_estimate": basis} | ({} if technical is None else {"technical": technical}),
        "products": {_PRODUCT: product},
    } | {key: entry for key, entry in optional.items() if entry is not None}
    return value_in_memory(_plain(content), frames)
