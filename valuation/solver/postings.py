"""What the forward sweep posts to the books that are summed by cohort."""

from thiele.valuation.kernel.graph import Mask, Value, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Book, Sweep
from thiele.valuation.model.product import KINDS, Transition
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Chain, Move
from thiele.valuation.solver.flows import HEDGED, MARKET, Flow, grouped, worth
from thiele.valuation.solver.step import Step

CASH_FLOWS = Book("cash_flows", len(KINDS))
TIMING = Book("timing", 3, by_group=False)
HEDGE = Book("hedge", 2)
SCENARIO_VALUES = Book("scenario_values", 2)

CENTRE = 0.5
"""How long after an interval's start lies the time about which its payments' moments are taken."""

INSTANT = 1e-20
"""A time so short that it shows only in a state whose probability is still 0."""

INFINITE_FORCE = 1e100
"""Stands for the force of a certain move, whose source is then given next to no weight."""


def post_cash_flows(sweep: Sweep, step: Step, flows: list[Flow]) -> None:
    for year, of_year in grouped(flows, lambda flow: flow.period.year).items():
        amounts = [worth((f for f in of_year if f.payment.kind == kind), lambda _: 1.0) for kind in KINDS]
        sweep.post(CASH_FLOWS, year, amounts, step.taken)


def post_timing(sweep: Sweep, step: Step, flows: list[Flow]) -> None:
    """The sums of P(t) (t - centre)^n over each interval's payments, to value them on other curves."""
    for interval, inside in grouped(flows, lambda flow: flow.period.interval).items():
        sums: list[Value] = [0.0, 0.0, 0.0]
        for t, at_t in grouped(inside, lambda flow: flow.weights.time).items():
            value, offset = worth(at_t, MARKET), t - inside[0].period.knot - CENTRE
            sums = [sums[0] + value, sums[1] + value * offset, sums[2] + value * offset * offset]
        sweep.post(TIMING, interval, sums, step.taken)


def post_hedge(sweep: Sweep, step: Step, flows: list[Flow]) -> None:
    for bond, of_bond in grouped(flows, lambda flow: flow.period.bond).items():
        exposure = worth(of_bond, lambda weights: weights.hedge_value * weights.loading)
        sweep.post(HEDGE, bond, [worth(of_bond, HEDGED), exposure], step.taken)
    amounts = [worth(flows, discount) for discount in (HEDGED, MARKET)]
    totals = [sweep.accumulate(amount, step.taken) + amount for amount in amounts]
    sweep.post(SCENARIO_VALUES, step.terms.scenario, totals, step.taken & step.last)


def post_forward_rates(sweep: Sweep, chain: Chain, probabilities: ByCell) -> None:
    """The parts of m_kl(t) = E[p_k(t) mu_kl(t)] / E[p_k(t)] (Furrer, section 5.4.1).

    Where p_k is 0 the ratio is its limit from the right, which the probabilities an instant later give.
    """
    step, product, onward = chain.step, chain.step.product, chain.onward(probabilities)
    p: dict[str, Value] = dict.fromkeys(product.live_states, 0.0)
    densities: dict[Transition, Value] = dict.fromkeys(product.transitions, 0.0)
    for cell, probability in onward.items():
        p[cell.state] += where(chain.counts(cell), total(probability), 0.0)
        for way_out in chain.exits(cell):
            densities[way_out.transition] += total(probability * chain.force(way_out)[0])

    def entrant(state: str) -> Cell:
        return Cell(state, Vintage.NEW if state in step.layout.with_vintages else Vintage.FIRST)

    at_entry: dict[Transition, tuple[Value, Mask]] = {
        m: chain.force(Move(entrant(m.source), m)) for m in densities
    }
    flux = dict(densities)
    for order in range(1, len(p)):
        arrived = {
            state: sum((flux[move] for move in flux if move.target == state), 0.0) * (INSTANT / order)
            for state in p
        }
        flux = {move: arrived[move.source] * at_entry[move][0] for move in flux}
        p = {state: p[state] + arrived[state] for state in p}
        densities = {move: densities[move] + flux[move] for move in flux}

    certain = {move: chain.force(Move(Cell(move.source), move))[1] for move in densities}
    for move, mask in certain.items():
        before = sum(
            (total(value) for cell, value in probabilities.items() if cell.state == move.source), 0.0
        )
        p[move.source] = where(mask, before / INFINITE_FORCE**2, p[move.source])
    for move in densities:
        leaving: Mask = False
        for rival in product.exits(move.source):
            leaving |= certain[rival]
        at_once = p[move.source] * where(certain[move], INFINITE_FORCE, at_entry[move][0])
        densities[move] = where(leaving, at_once, densities[move])
    book = Book("forward_rates", len(p) + len(densities))
    sweep.post(
        book, step.year, [*p.values(), *densities.values()], step.taken & step.spans_year & step.in_force
    )
