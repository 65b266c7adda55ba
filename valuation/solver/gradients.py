"""The gradient of the best estimate, from the probabilities going forward and the reserves going back.

    g_jk(t) = v(t) p_j(t) R_jk(t)        dV = sum over moves of the integral of g_jk d(mu_jk)

That for interest needs only the expected payments: g_r(t) is minus the present value of those after t.
Reference: Christiansen's thesis on financial and biometrical risks in life insurance, chapter 3.
"""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from thiele.valuation.kernel.graph import Value, floor, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Book
from thiele.valuation.model.analyses import BiometricNoise
from thiele.valuation.model.basis import Rate
from thiele.valuation.solver.cells import lagrange
from thiele.valuation.solver.chain import Move, Passage, powers_of
from thiele.valuation.solver.clock import ClockStep
from thiele.valuation.solver.flows import MARKET, by_year_and_time, worth
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import NODES, Node, Step
from thiele.valuation.units import TOLERANCE, FloatArray

YEARLY_BOOKS = ("discounted", "gradients", "loadings")
LOADING_MOMENTS = 3
_GAUSS = [
    (0.5 + x / 2, w / 2)
    for x, w in zip(*(v.tolist() for v in np.polynomial.legendre.leggauss(3)), strict=True)
]


def force_of(step: Step, rate: Rate, node: Node) -> Value:
    """That of a rate which does not use the duration; 0 while the move is certain."""
    value, certain = step.terms.force(rate, step.samples[node].values[rate, None])
    return where(certain, 0.0, value)


def expected_by_node(
    sweeps: Projection, moves: Iterable[Move], of_move: Callable[[Move], dict[Node, Value]]
) -> dict[Node, Value]:
    """The sum over the moves of an amount for each policy in the source, as its part of the whole step."""
    sums: dict[Node, Value] = dict.fromkeys(sweeps.chain.quadrature, 0.0)
    for move in (move for move in moves if move.source in sweeps.probabilities):  # moments have more cells
        for node, amount in of_move(move).items():
            sums[node] += total(sweeps.at_nodes[node][move.source] * amount)
    return {node: weight * sums[node] for node, weight in sweeps.chain.quadrature.items()}


def post_discounted(sweeps: Projection, moments: int, *, at_once: bool = False) -> None:
    """By year, the sums of P(t) (t - the middle of the year)^n over the expected payments, from n = 0.

    Those at t = 0, which no interest moves, count only `at_once`.
    """
    for year, by_time in by_year_and_time(sweeps.flows).items():
        values = {t: where(at_once or t > TOLERANCE, worth(due, MARKET), 0.0) for t, due in by_time.items()}
        terms = [powers_of(t - year - 0.5, moments - 1, value) for t, value in values.items()]
        sums = [sum(column, 0.0) for column in zip(*terms, strict=True)]
        sweeps.forward.post(Book("discounted", moments), year, sums, sweeps.step.counts)


def at_whole_years(discounted: FloatArray) -> FloatArray:
    """From that book: each year's present value shared between its two ends, keeping its mean time."""
    value, lateness = discounted[..., 0], discounted[..., 1]
    ends = np.zeros((*value.shape[:-1], value.shape[-1] + 1))
    ends[..., :-1] += 0.5 * value - lateness
    ends[..., 1:] += 0.5 * value + lateness
    return ends


def post_gradients(sweeps: Projection, passage: Passage) -> None:
    """By year, the derivative for a relative change of each of the product's rates."""
    step, chain = sweeps.step, sweeps.chain
    columns = [
        sum(
            expected_by_node(
                sweeps, passage.moves(rate.name), lambda move: chain.costs(move, passage)
            ).values(),
            0.0,
        )
        for rate in sweeps.terms.rates
    ]
    if columns:
        year = floor(step.samples[Node.START].t + TOLERANCE)
        sweeps.backward.post(Book("gradients", len(columns)), year, columns, step.counts)


def post_loadings(sweeps: Projection, passage: Passage, noises: Iterable[BiometricNoise]) -> None:
    """By year, for each noise, the integrals of L(s) (s - the middle of the year)^n, without the volatility.

    relative:  L(s) = integral from s on of g m         additive:  L(s) = m(s) integral from s on of g
    """
    step, chain, columns = sweeps.step, sweeps.chain, []
    year, length = step.period.year, step.end - step.start
    for noise in noises:
        loading: list[Value] = [0.0] * len(NODES)
        for rate in (rate for rate in sweeps.terms.rates if rate.name in noise.rates):
            of_move = functools.partial(chain.strains if noise.additive else chain.costs, passage=passage)
            parts = expected_by_node(sweeps, passage.moves(rate.name), of_move)
            for node, later in zip(NODES, _from_each_node_on(sweeps, parts), strict=True):
                loading[node] += later * (force_of(step, rate, node) if noise.additive else 1.0)
        terms = []
        for x, weight in _GAUSS:
            there = sum((lagrange((0, 0.5, 1), node / 2, x) * loading[node] for node in NODES), 0.0)
            offset = step.start + x * length - year - 0.5
            terms.append(powers_of(offset, LOADING_MOMENTS - 1, weight * length * there))
        columns += [sum(column, 0.0) for column in zip(*terms, strict=True)]
    if columns:
        sweeps.backward.post(Book("loadings", len(columns)), year, columns, step.counts)


def _from_each_node_on(sweeps: Projection, parts: dict[Node, Value]) -> list[Value]:
    """The integral to the term. On a clock, what a tick adds is spread evenly until the next."""
    step, sweep, whole = sweeps.step, sweeps.backward, sum(parts.values(), 0.0)
    later = sweep.accumulate(whole, step.counts)
    if not isinstance(step, ClockStep):
        first, middle, last = parts.values()
        return [later + whole, later - first / 4 + middle / 2 + 1.25 * last, later]
    of_tick = sweep.carry(0.0)
    sweep.update(of_tick, whole, step.counts & step.closes)
    now = where(step.closes, whole, of_tick)
    times = (step.start, 0.5 * (step.start + step.end), step.end)
    return [later + whole - now * step.share_before(t) for t in times]
