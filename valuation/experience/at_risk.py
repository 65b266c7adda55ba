"""The sums at risk that moves have realised, against the risk premium of the time observed."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.experience.pieces import Pieces
from thiele.valuation.experience.study import END, ENTERED, NEXT, PROFILE, START, Study
from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.model import CUT, DURATION, FACTOR, SINCE, STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.engine import Solution, run
from thiele.valuation.solver.equivalence import with_equivalence
from thiele.valuation.solver.faults import Finding
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

AMOUNTS = ["occurrences", "realised", "risk_premium", "variance"]
_JUST_BEFORE = 1e-7  # years: a move comes before the payments that are due at its time


class _Sweeps(Projection):
    """The sums at risk when a policy is valued, and the risk premiums from then until its cut."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        if technical := self.technical:
            figures = technical.figures(self.present, until=terms.cut)
            wanted = (name for name in figures if name.startswith(("sum_at_risk", "risk_premium")))
            self.keep({name: figures[name] for name in wanted}, technical.sweep)
        self.compile()


@functools.lru_cache(maxsize=128)
def _compile(model: Model, name: str, free: bool) -> _Sweeps:
    """A free policy is its factor times the same policy without premiums."""
    model = model.technical_only(name)
    product = model.products[name]
    if free:
        product = replace(product, payments=tuple(p for p in product.payments if p.kind != "premium"))
    return _Sweeps(Terms(replace(model, products={**model.products, name: product}), product, with_cut=True))


def _solve(
    sweeps: _Sweeps, spells: pd.DataFrame, owner: IntArray, start: FloatArray, end: FloatArray
) -> Solution:
    durations = np.nan_to_num(start - spells[ENTERED].to_numpy()[owner]).clip(0)
    policies = spells.iloc[owner].assign(**{SINCE: start, CUT: end, DURATION: durations})
    inputs = sweeps.terms.of_policies(policies)
    return run(sweeps, policies, inputs, {})


def sums_at_risk(
    study: Study, product: Product, state: str, spells: pd.DataFrame
) -> Iterator[pd.DataFrame | list[Finding]]:
    """For spells in the state j, and each move to a state k that has a technical rate mu*:

        realised = sum over the moves of R_jk(t) / v(t);    risk premium = integral of mu*_jk R_jk / v(t) dt

    R_jk = b_jk + V*_k - V*_j, and v discounts to t = 0 at the technical interest. If the technical rates are
    the true ones, the difference has mean 0, and the sum of the squares of what is realised estimates its
    variance. On a clock a move takes effect when its step ends, and the premium is due until then.

    Units: the close's currency at t = 0. Sign: positive where the move costs the insurer.
    Reference: Koller, "Stochastic Models in Life Insurance", section 10.1.
    """
    model, paying = study.model, product.original(state)
    moves = [move for move in model.technical_moves(product) if move.source == paying] if model else []
    if not (model and model.technical and moves):
        return
    weights = spells[FACTOR].to_numpy() * model.exchange_of(product)
    priced = with_equivalence(
        model, product, spells.assign(**{STATE: model.states.index(paying), DURATION: 0.0, FACTOR: 1.0})
    )
    if isinstance(priced, list):
        yield priced
        return
    term = evaluate(product.term, spells) - spells["policy_time"].to_numpy()
    pieces, keys = Pieces.whole(*(np.minimum(spells[end].to_numpy(), term) for end in (START, END))), {}
    limit = np.minimum(term, study.period[1])
    if years := study.split.get("year"):
        pieces = pieces.split(study.origin("year", spells), years)
        keys["year"] = pieces.band(study.origin("year", spells), years)
        limit = np.minimum(limit, years.lower(keys["year"][pieces.is_last] + 1) - study.year)
    targets = [product.free.get(m.target, m.target) if product.is_free(state) else m.target for m in moves]
    codes = [study.states.index(target) for target in targets]
    movers = np.flatnonzero(spells[NEXT].isin(codes))
    last, end = np.flatnonzero(pieces.is_last)[movers], pieces.end.copy()
    issue = -spells["policy_time"].to_numpy()[movers]
    before = np.maximum(end[last] - _JUST_BEFORE, issue)
    if step := product.clock:
        tick = issue + np.floor((before - issue + TOLERANCE) / step) * step
        before = np.maximum(tick, np.minimum(pieces.start[last], before))
        end[last] = np.minimum(tick + step, limit[movers])
    sweeps = _compile(model, product.name, product.is_free(state))
    owner, start = np.concatenate([pieces.owner, movers]), np.concatenate([pieces.start, before])
    cuts = np.concatenate([end, end[last] if step else before])
    solution = _solve(sweeps, priced, owner, start, cuts)
    if solution.findings:
        yield [finding.at(owner) for finding in solution.findings]
        return
    growth, counts = 1 + evaluate(model.technical.interest, spells), spells["count"].to_numpy()[pieces.owner]
    keys = {PROFILE: spells[PROFILE].to_numpy()[pieces.owner]} | keys
    for move, target, code in zip(moves, targets, codes, strict=True):
        i, made, realised = product.listed_moves.index(move), np.zeros(len(pieces)), np.zeros(len(pieces))
        made[last] = spells[NEXT].to_numpy()[movers] == code
        at_risk = solution.figures[f"sum_at_risk {i}"][len(pieces) :]
        realised[last] = made[last] * at_risk * weights[movers] * growth[movers] ** -end[last]
        premium = solution.figures[f"risk_premium {i}"][: len(pieces)]
        premium = premium * weights[pieces.owner] * growth[pieces.owner] ** -pieces.start
        amounts = dict(zip(AMOUNTS, counts * np.array([made, realised, premium, realised**2]), strict=True))
        table = pd.DataFrame({"move": study.moves.index((move.rate, state, target))} | keys | amounts)
        yield table.groupby(["move", *keys], as_index=False).sum(skipna=False)
