"""Times BasicTerm_ME written for gaspatchio. Runs in the peers' own environment.

python peer_gaspatchio.py FOLDER REPEATS

FOLDER holds the export of peer_lifelib.py. A policy's list columns span only its own months of cover. Powers
are taken once, in the tables, and each batch of policies is one lazy query in optimize mode.
"""

import json
import os
import sys
import time
from importlib import metadata
from pathlib import Path

# Logfire is installed with gaspatchio, and pydantic would load it as a plugin.
os.environ.update(PYDANTIC_DISABLE_PLUGINS="__all__", LOGFIRE_SEND_TO_LOGFIRE="false")

import polars as pl
from gaspatchio import ActuarialFrame, Table, set_default_mode, when
from gaspatchio.telemetry import configure_telemetry
from loguru import logger

COLUMNS = ["PV Premiums", "PV Claims", "PV Expenses", "PV Commissions"]
BATCH = 10_000


def tables_of(frame, key):
    """A table for each other column of the frame."""
    return {
        name: Table(name=name, source=frame.select(key, name), dimensions={key: key}, value=name)
        for name in frame.columns
        if name != key
    }


def monthly_rates(mort, span):
    """The chances to die and to stay, by cell: age at entry times `span`, plus months since issue."""
    cell = pl.col("cell")
    year = cell % span // 12
    survives = (1 - pl.col("q")) ** (1 / 12)
    persists = (1 - (0.1 - 0.02 * pl.col("select")).clip(0.02)) ** (1 / 12)
    rates = mort.with_columns(dies=1 - survives, stays=survives * persists)
    cells = pl.select(cell=pl.int_range((mort["age"].max() + 1) * span))
    cells = cells.with_columns(age=cell // span + year, select=year.clip(0, 5))
    return tables_of(cells.join(rates, on=["age", "select"]).select("cell", "dies", "stays"), "cell")


def monthly_factors(curve):
    spots = pl.concat([pl.Series([0.0]), curve["spot"]])
    t = pl.int_range(len(spots), eager=True)
    factors = {"t": t, "discount": (1 + spots) ** (-t / 12), "maintenance": 60 / 12 * 1.01 ** (t / 12)}
    return tables_of(pl.DataFrame(factors), "t")


def project(af, tables, span):
    af.elapsed = (af.policy_time * 12).round().cast(pl.Int64)
    af.issue_cell = (af.age - af.policy_time).round().cast(pl.Int64) * span
    af.in_force_for = af.elapsed.clip(0)
    af.starts_in = af.in_force_for - af.elapsed
    af.first_cell = af.issue_cell + af.in_force_for
    af.maturity_cell = af.issue_cell + 12 * af.years
    af.policies = af["count"].cast(pl.Float64)

    af.t = pl.int_ranges("starts_in", 12 * pl.col("years") - pl.col("elapsed"))
    af.cell = pl.int_ranges("first_cell", "maturity_cell")
    af.dies = tables["dies"].lookup(cell=af.cell)
    af.stays = tables["stays"].lookup(cell=af.cell)
    af.discount = tables["discount"].lookup(t=af.t)
    af.maintenance = tables["maintenance"].lookup(t=af.t)

    # The native recurrence is faster than cumulative_survival. It gives the count at the end of each month.
    af.staying = af.stays.projection.accumulate(initial=af.policies, multiply=af.stays, add=af.stays * 0.0)
    af.exposure = af.staying / af.stays * af.discount
    af.first_year = pl.col("exposure").list.head((12 - pl.col("in_force_for")).clip(0))
    af.acquisition = when(af.elapsed <= 0).then(300 * af.policies * af.discount.list.first()).otherwise(0.0)

    af["PV Premiums"] = af.monthly_premium * af.exposure.list.sum()
    af["PV Claims"] = af.sum_assured * (af.exposure * af.dies).list.sum()
    af["PV Expenses"] = af.acquisition + (af.exposure * af.maintenance).list.sum()
    af["PV Commissions"] = af.monthly_premium * af.first_year.list.sum()
    return af.select(*COLUMNS)


def present_values(policies, mort, curve):
    span = 12 * policies["years"].max()
    tables = monthly_rates(mort, span) | monthly_factors(curve)
    batches = policies.iter_slices(BATCH)
    return pl.concat(
        project(ActuarialFrame(batch), tables, span).collect(engine="in-memory") for batch in batches
    )


def main(folder, repeats):
    configure_telemetry(enable=False)
    logger.disable("gaspatchio")
    set_default_mode("optimize")
    policies, mort, curve = (pl.read_csv(folder / f"{name}.csv") for name in ["policies", "mort", "curve"])
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        values = present_values(policies, mort, curve)
        seconds.append(time.perf_counter() - started)
    net = pl.col(COLUMNS[0]) - pl.sum_horizontal(COLUMNS[1:])
    values.with_columns(net.alias("PV Net Cashflow")).write_csv(folder / "gaspatchio.csv")
    print(json.dumps({"version": metadata.version("gaspatchio"), "seconds": min(seconds)}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
