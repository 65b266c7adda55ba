"""Steps a portfolio's assets, technical reserve and guarantees through economic scenarios.

With k the second-order less the technical force of interest and K its integral, the units that the dividends
of period s buy are those of the sums, times g(s) exp(K(t)) at a later t, where g is the mean of k exp(-K)
over the period. The rate is constant in a period, and reads the portfolio's means over it.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 3.3.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thiele.valuation.bonus.purchases import Purchases
from thiele.valuation.bonus.rate import reader
from thiele.valuation.economy.block import Block
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.bonus import ASSETS, EARNED_RETURN, GUARANTEES, SHORT_RATE, TECHNICAL_RATE, Bonus
from thiele.valuation.model.formula import Formula, Reserve
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.units import FloatArray

_RESERVE = Reserve()
_NO_RESERVE = 1e-6
_ITERATIONS = 2
_LARGEST_FORCE = 10.0


def forward_scenario(curve: Curve, years: int, a_year: int) -> Block:
    """The one in which every asset earns today's forward rates."""
    times = np.arange(years * a_year + 1) / a_year
    discount = curve.discount(times)[None]
    forces = curve.forward_forces(np.append(times, years + 1))[None]
    return Block(
        times,
        forces,
        discount,
        1 / discount,
        lambda i, terms: curve.discount(times[i] + terms) / discount[:, [i]],
    )


class Market:
    """Blocks of scenarios side by side, with the growth of the portfolio's assets in each period."""

    def __init__(self, bonus: Bonus, blocks: Sequence[Block]) -> None:
        self._bonus, self._blocks, self.times = bonus, blocks, blocks[0].times
        self.discount = np.vstack([block.discount for block in blocks])
        self.bank = self.discount[:, :-1] / self.discount[:, 1:]

    def bonds(self, i: int, terms: FloatArray) -> FloatArray:
        return np.vstack([block.bonds(i, terms) for block in self._blocks])

    @functools.cached_property
    def growth(self) -> FloatArray:
        """The mix is restored, and the bond exchanged for a new one, at the start of every period."""
        bonus, equity = self._bonus, np.vstack([block.equity for block in self._blocks])
        growth = (1 - bonus.equity - bonus.bonds) * self.bank + bonus.equity * equity[:, 1:] / equity[:, :-1]
        if bonus.bonds:
            terms = np.array([bonus.bond_term - self.times[1], bonus.bond_term])
            prices = np.stack([self.bonds(i, terms) for i in range(len(self.times))], axis=1)
            growth += bonus.bonds * prices[:, 1:, 0] / prices[:, :-1, 1]
        return np.asarray(growth)


class Stack:
    """A portfolio's `Purchases` under some shocks. The first axes are the shock and the technical rate."""

    def __init__(self, shocks: Sequence[Mapping[float, Purchases]], curve: Curve, a_year: int) -> None:
        self.rates = np.array(sorted(shocks[0]))
        self.periods = periods = max(len(sums.guarantees) for sums in shocks[0].values())
        self.a_year, self.years = a_year, periods // a_year
        padded = [[Purchases.none(periods).plus(by_rate[rate]) for rate in self.rates] for by_rate in shocks]
        self.bonus = np.array([[sums.bonus for sums in by_rate] for by_rate in padded])
        self.guarantees = np.array([[sums.guarantees for sums in by_rate] for by_rate in padded])
        early, late, reserve = np.moveaxis(self.bonus, 3, 0)
        closing = np.concatenate([reserve[:, :, 1:], np.zeros_like(reserve[:, :, :1])], axis=2)
        reserve[:] = (reserve + closing + late - early) / 2  # from the period's opening to its mean
        self.times = np.arange(periods + 1) / a_year
        self.prices, self.halfway = curve.discount(self.times), curve.discount(self.times[1:] - 0.5 / a_year)

    @functools.cached_property
    def by_date(self) -> tuple[FloatArray, FloatArray]:
        """The payments at 0 and at the periods' ends: the guaranteed, and the bonus by period of purchase."""
        guaranteed = np.zeros((len(self.bonus), 1, self.periods + 1))
        bonus = np.zeros((*self.bonus.shape[:2], self.periods + 1, self.periods))
        for part, dates in enumerate([slice(None, -1), slice(1, None)]):
            guaranteed[:, 0, dates] += self.guarantees[..., part].sum(axis=1)
            bonus[:, :, dates] += self.bonus[:, :, :, part]
        return guaranteed, bonus


@dataclass(frozen=True)
class Paths:
    """By shock, scenario and period. Amounts are in the close's currency."""

    purchases: FloatArray  # g, with a second axis for the technical rates,
    growth: FloatArray  # as has exp(K), which is at 0 and at the periods' ends
    bonus: FloatArray  # what is paid of it, discounted with the scenario's bank account,
    shareholders: FloatArray  # and what they get, with the assets that are left at the end
    assets: FloatArray  # means over the period, not discounted
    reserve: FloatArray
    credited: FloatArray  # the second-order force times the reserve


def _total(amounts: FloatArray) -> FloatArray:
    """Over the technical rates."""
    return amounts if amounts.shape[1] == 1 else np.asarray(amounts.sum(axis=1, keepdims=True))


class _Guarantees:
    """The value of the payments that are guaranteed by then, on each scenario's curve."""

    def __init__(self, stack: Stack, market: Market) -> None:
        self._stack, self._market = stack, market
        self._held = np.zeros((*stack.bonus.shape[:2], stack.periods + 1, len(market.bank)))
        self._prices = self._relative(0)

    def _relative(self, i: int) -> FloatArray:
        times, prices = self._stack.times[i:], self._stack.prices[i:]
        return np.ascontiguousarray((self._market.bonds(i, times - times[0]) * (prices[0] / 2 / prices)).T)

    def open(self, t: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Over period t: those at t = 0, those of the units bought before it, and of its own for g = 1."""
        (guaranteed, bonus), later = self._stack.by_date, self._relative(t + 1)
        prices, self._prices = self._prices[1:] + later, later
        earlier = np.einsum("vrus,us->vrs", self._held[:, :, t + 1 :], prices)
        return guaranteed[..., t + 1 :] @ prices, earlier, bonus[:, :, t + 1 :, t] @ prices / 2

    def close(self, t: int, bought: FloatArray) -> None:
        self._held[:, :, t + 1 :] += bought[:, :, None] * self._stack.by_date[1][:, :, t + 1 :, t, None]


@dataclass(frozen=True)
class Rule:
    """A product's bonus, with its starting `assets`. Its formula reads amounts divided by `exchange`."""

    product: str
    bonus: Bonus
    assets: float
    exchange: float

    def _excess(self, rate: FloatArray, technical: FloatArray, reserve: FloatArray, t: float) -> FloatArray:
        """k. Without a reserve no rate is needed."""
        excess = np.log1p(rate) - technical
        if not (sound := np.abs(excess) < _LARGEST_FORCE).all():
            if (faulty := ~sound & (np.abs(reserve) > _NO_RESERVE)).any():
                value = np.broadcast_to(rate, faulty.shape)[faulty][0]
                found = f"at t = {t:g} the second-order rate is {value:g}"
                fix = "Bound it with min and max, and guard a division by an amount that can be near 0."
                raise NoAnswer(found, fix, place=("products", self.product, "bonus"))
            excess = np.where(sound, excess, 0.0)
        return np.asarray(excess)

    @np.errstate(all="ignore")
    def paths(self, stack: Stack, market: Market, levels: FloatArray | float) -> Paths:
        """`levels` multiply the assets just after t = 0, and are part of the first year's return.

        Within a period, arrays are by shock, technical rate and scenario, and amounts are discounted as in
        the sums. A rate that reads its own effect on the portfolio is found by iteration.
        """
        bonus, a_year, periods, size = self.bonus, stack.a_year, stack.periods, len(market.bank)
        shape, middles = (*stack.bonus.shape[:2], size), stack.times[1:] - 0.5 / a_year
        rate, technical = reader(bonus.rate, middles), np.log1p(stack.rates)[:, None]
        earned = market.growth.reshape(size, -1, a_year).prod(axis=2).T
        earned[0] *= levels
        short_rates = market.bank.T**a_year - 1
        gains = (market.growth * stack.prices[1:] / stack.prices[:-1]).T
        deflators, flows = (market.discount / stack.prices).T, _total(stack.guarantees)[..., None]
        bought, grown = np.zeros((*shape[:2], periods, size)), np.ones((*shape[:2], periods + 1, size))
        paid, shareholders, assets, reserve, credited = np.zeros((5, periods, shape[0], 1, size))
        guarantees = _Guarantees(stack, market) if bonus.reads(GUARANTEES) else None
        held, excess, profit = self.assets * levels * np.ones(size), np.zeros(shape), np.zeros(size)
        values: dict[Formula, FloatArray] = {TECHNICAL_RATE: stack.rates[:, None]}
        rounds = _ITERATIONS if bonus.has_feedback else 1
        for t in range(periods):
            year, elapsed = divmod(t, a_year)
            values |= {SHORT_RATE: short_rates[t], EARNED_RETURN: earned[year] - 1}
            earlier = (stack.bonus[:, :, t, :, :t] @ bought[:, :, :t]).transpose(2, 0, 1, 3)
            own, start = stack.bonus[:, :, t, :, t, None].transpose(2, 0, 1, 3), grown[:, :, t]
            promised, to_then = guarantees and guarantees.open(t), 1 / stack.halfway[t]
            held, halfway = held - flows[:, :, t, 0], to_then * np.sqrt(gains[t])
            for rounds_left in range(rounds, -1, -1):
                grown_by = np.exp(excess / (2 * a_year))
                purchase, middle = -np.expm1(excess / -a_year) * a_year / start, start * grown_by
                early, late, units = earlier + purchase * own
                early = _total(start * early)
                reserves = to_then * (stack.guarantees[:, :, t, 2:] + middle * units)
                assets[t], reserve[t] = halfway * (held - early), _total(reserves)
                if rounds_left:
                    values |= {ASSETS: assets[t] / self.exchange, _RESERVE: reserve[t] / self.exchange}
                    if promised:
                        of_units = _total(middle * (promised[1] + purchase * promised[2]))
                        values[GUARANTEES] = (promised[0] + of_units) * (to_then / self.exchange)
                    excess = self._excess(rate(t, values), technical, reserve[t], middles[t])
            bought[:, :, t], grown[:, :, t + 1] = purchase, middle * grown_by
            if guarantees:
                guarantees.close(t, purchase)
            late, force = _total(grown[:, :, t + 1] * late), excess + technical
            paid[t], credited[t] = deflators[t] * early + deflators[t + 1] * late, _total(force * reserves)
            held = (held - early) * gains[t] - flows[:, :, t, 1] - late
            if bonus.pays_shareholders:
                opening = reserves * np.exp(-force * (elapsed + 0.5) / a_year) / a_year
                profit = profit + _total((earned[year] - np.exp(force)) * opening)
                if elapsed == a_year - 1:
                    shareholders[t] = market.discount[:, t + 1] * profit
                    held, profit = held - stack.prices[t + 1] * profit, np.zeros(size)
        shareholders[-1] += deflators[-1] * held
        by_period = (np.moveaxis(x[:, :, 0], 0, 2) for x in (paid, shareholders, assets, reserve, credited))
        return Paths(bought.swapaxes(2, 3), grown.swapaxes(2, 3), *by_period)
