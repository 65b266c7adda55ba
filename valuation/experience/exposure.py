"""Occurrences, exposures and expected moves by cell, for a chunk of spells, and their sum over chunks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from thiele.valuation.experience.at_risk import AMOUNTS, sums_at_risk
from thiele.valuation.experience.expected import as_observed, cut_at_jumps, expected_moves
from thiele.valuation.experience.pieces import MOST_CUTS, Pieces, TooManyCuts
from thiele.valuation.experience.study import END, NEXT, PROFILE, START, Study
from thiele.valuation.model.model import PRODUCT, STATE
from thiele.valuation.model.product import Product
from thiele.valuation.solver.faults import Finding
from thiele.valuation.units import IntArray

FIGURES = ["occurrences", "exposure", "expected"]
_ROWS_AT_ONCE = 2_000_000


@dataclass
class Tally:
    """The tables are keyed by `PROFILE`, `move` and band numbers. With findings they are of no use."""

    cells: list[pd.DataFrame] = field(default_factory=list)
    at_risk: list[pd.DataFrame] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def _summed(tables: list[pd.DataFrame], figures: list[str]) -> list[pd.DataFrame]:
    """Each cell's rows are added one after the other, and the cells come as they first occur."""
    if not tables:
        return []
    table = pd.concat(tables, ignore_index=True)
    cell, keys = _cells_of({name: table[name].to_numpy() for name in table.columns.drop(figures)})
    return [pd.DataFrame(keys | {name: np.bincount(cell, table[name]) for name in figures})]


def add(tallies: Iterable[Tally]) -> Tally:
    """One table of each kind, added in the order given, so that the same parts give the same bits."""
    total = Tally()
    for part in tallies:
        total.cells += part.cells
        total.at_risk += part.at_risk
        if total.cells and sum(map(len, total.cells[1:])) > max(2 * len(total.cells[0]), _ROWS_AT_ONCE):
            total.cells = _summed(total.cells, FIGURES)
    return Tally(_summed(total.cells, FIGURES), _summed(total.at_risk, AMOUNTS))


def _cells_of(keys: dict[str, IntArray]) -> tuple[IntArray, dict[str, IntArray]]:
    """The number of each entry's cell, and the cells' keys."""
    cell = np.zeros(len(keys[PROFILE]), dtype=np.int64)
    for values in keys.values():
        size = int(values.max() - values.min()) + 1
        cell = pd.factorize(cell)[0] if int(cell.max()) * size > 2**62 else cell
        cell = cell * size + (values - values.min())
    cell, distinct = pd.factorize(cell)
    member = np.empty(len(distinct), dtype=np.int64)
    member[cell] = np.arange(len(cell))
    return cell, {name: values[member] for name, values in keys.items()}


def _in_state(
    study: Study, product: Product, state: str, spells: pd.DataFrame
) -> Iterator[pd.DataFrame | list[Finding]]:
    """For each move out of the state:

        occurrences = sum of count, over the spells that end with it
        exposure    = sum of count * years;    expected = sum of count * integral of mu dt

    With scenarios, mu is their mean. Reference: Furrer, "Multi-state modeling in the mathematics of life
    insurance", section 6.2.2.
    """
    basis, exits = study.basis, product.exits(state)
    rates = {m.rate: as_observed(basis.rates[m.rate], product) for m in exits if m.rate in basis.rates}
    pieces = Pieces.whole(spells[START].to_numpy(), spells[END].to_numpy())
    try:
        for rate in rates.values():
            pieces = cut_at_jumps(pieces, rate.formula, spells)
    except TooManyCuts as error:
        found = f"rate {rate.name!r} jumps over {MOST_CUTS:,} times within the spell"
        yield [Finding(int(i), None, found, "Let it jump less often.") for i in error.owners]
        return
    origins = {clock: study.origin(clock, spells) for clock in study.split}
    for clock, bands in study.split.items():
        pieces = pieces.split(origins[clock], bands)
    bands_of = {clock: pieces.band(origins[clock], bands) for clock, bands in study.split.items()}
    cell, keys = _cells_of({PROFILE: spells[PROFILE].to_numpy()[pieces.owner]} | bands_of)
    counts = spells["count"].to_numpy()[pieces.owner]
    exposure, last = np.bincount(cell, counts * pieces.years), np.flatnonzero(pieces.is_last)
    for move in exits:
        expected = np.full(len(exposure), np.nan)
        if move.rate in rates:
            each = expected_moves(rates[move.rate], product, spells, pieces)
            if isinstance(each, list):
                yield each
                continue
            factor = sum(s.weight * s.factors.get(move.rate, 1.0) for s in basis.scenarios)
            expected = np.bincount(cell, counts * factor * each) if factor else np.zeros(len(exposure))
        moved = last[spells[NEXT].to_numpy() == study.states.index(move.target)]
        figures = (np.bincount(cell[moved], counts[moved], len(exposure)).astype(float), exposure, expected)
        number = study.moves.index((move.rate, move.source, move.target))
        yield pd.DataFrame({"move": number} | keys | dict(zip(FIGURES, figures, strict=True)))


def tally(study: Study, spells: pd.DataFrame) -> Tally:
    """Every spell has a count above 0 and lies within the study's period."""
    result, products = Tally(), list(study.products.values())
    for positions in spells.groupby([PRODUCT, STATE]).indices.values():
        own = spells.iloc[positions]
        product, state = products[own[PRODUCT].iloc[0]], study.states[own[STATE].iloc[0]]
        for tables, job in ((result.cells, _in_state), (result.at_risk, sums_at_risk)):
            for outcome in job(study, product, state, own) if product.exits(state) else ():
                if isinstance(outcome, list):
                    result.findings += [finding.at(np.asarray(positions)) for finding in outcome]
                else:
                    tables.append(outcome)
    return result
