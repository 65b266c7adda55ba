"""One product's policies as the inputs of a kernel."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.drivers.affine import is_affine
from thiele.valuation.kernel.graph import Graph, Mask, Value, equal, floor
from thiele.valuation.model.basis import Rate, drivers_of, paths_of
from thiele.valuation.model.boundary import next_tick
from thiele.valuation.model.formula import EQUIVALENCE, Code, Column, FundFigure, evaluate
from thiele.valuation.model.model import CUT, DURATION, FACTOR, STATE, Model
from thiele.valuation.model.process import Process
from thiele.valuation.model.product import Payment, Product, Timing
from thiele.valuation.model.reinsurance import cessions
from thiele.valuation.model.schedule import cover, schedule, since
from thiele.valuation.solver.black import Lognormal, obstacle
from thiele.valuation.solver.forces import force
from thiele.valuation.solver.markets import Market
from thiele.valuation.solver.periods import Periods
from thiele.valuation.units import GOLDEN, TOLERANCE, FloatArray, IntArray


class Terms:
    """Stands for any policy of `product` while a step is recorded, and supplies the real ones later.

    A policy is valued at `now`. Its sweep begins there too, unless it is in a pooled state: its past is then
    swept first, from the issue. `with_cut`, a step ends at the policy's `cut`, and a clock ticks there.
    `by_riccati`, drivers are read as their means among the survivors, not on paths, if the product is affine.
    A product with a fund has no technical basis. If `movable`, its curve is moved by the run's `given` array.
    The annual rates in `below_one` stay below 1 under every shock, so their moves never happen at once.
    """

    def __init__(
        self,
        model: Model,
        product: Product,
        *,
        with_cut: bool = False,
        in_periods: bool = False,
        by_riccati: bool = False,
        movable: bool = False,
        below_one: Collection[Rate] = (),
    ) -> None:
        self._below_one = below_one
        self.model = model = replace(model, technical=None) if product.fund and model.technical else model
        self.movable = movable
        self.simulated = obstacle(model, product) is not None  # in the economic scenarios
        self.fund_law: Callable[[Value], Lognormal] | None = None
        self.fund_figure: Callable[[FundFigure, Value, bool], Value] | None = None
        """The step supplies the first for a closed form, and the second if `simulated`."""
        self.product = product
        self.by_riccati = by_riccati and is_affine(product, model.basis)
        self.driver_mean: Callable[[str, Value], tuple[Value, Value]] | None = None
        """By the driver's name and t, with its slope. The step supplies it, `by_riccati`."""
        self.with_past = bool(product.pools)
        self.rates = model.rates(product)
        self._scaled = [r.name for r in self.rates if any(r.name in s.factors for s in model.basis.scenarios)]
        self.varied = [r.name for r in self.rates if r.name in self._scaled or drivers_of([r])]
        self.graph = graph = Graph()
        parts = [*model.columns(product), *[EQUIVALENCE] * model.has_equivalence(product)]
        self._columns = {part: f"column {i}" for i, part in enumerate(parts)}
        self.origin = graph.input("origin")
        self.now = graph.input("now")
        self.start = graph.input("start")  # of the cover
        self.end = graph.input("end")
        self.cut = graph.input("cut") if with_cut else None
        self.periods = Periods(graph) if in_periods else None
        self.boundary = graph.input("boundary")
        self.policy_time = graph.input("policy_time")
        self.free_factor = graph.input("free factor")
        self.technical_force: Value = graph.input("technical force") if model.technical else 0.0
        self.refinement = graph.input("refinement")
        self.scenario = graph.input("scenario")
        self.pooled: Mask = self.with_past and graph.input("pooled") > 0  # whether known to be in its pool,
        self.dated: Mask = self.with_past and graph.input("dated") > 0  # and since when:
        self.entry = graph.input("entry")

    def column(self, part: Column | Code) -> Value:
        return self.graph.input(self._columns[part])

    def date(self, timing: Timing, name: str) -> Value:
        """An entry of the payment's `schedule`."""
        return self.graph.input(f"timing {self.product.timings.index(timing)} {name}")

    def factor(self, rate: Rate) -> Value:
        """The scenario's factor on a force."""
        scaled = rate.basis == "best_estimate" and rate.name in self._scaled
        return self.graph.input(f"factor {rate.name}") if scaled else 1.0

    def force(self, rate: Rate, given: Value, shock: RateShock | None = None) -> tuple[Value, Mask]:
        """In the scenario; and whether the move is certain."""
        value, certain = force(rate, given, self.factor(rate), shock)
        return value, rate not in self._below_one and certain

    def path(self, process: Process) -> Value:
        """Which of a driver's paths the scenario follows."""
        path = self.graph.input("path")
        return path - len(process) * floor((path + 0.5) / len(process))

    def is_in(self, state: str) -> Mask:
        """Whether this is the state in the policy's row."""
        return equal(self.graph.input("state"), self.model.states.index(state))

    def begins_in(self, state: str) -> Mask:
        """Whether this is the state at the origin."""
        if not self.with_past:
            return self.is_in(state)
        return equal(self.graph.input("first state"), self.model.states.index(state))

    def entered(self, state: str) -> Value:
        """When the policy entered a listed state: by its duration if it is there, otherwise just now."""
        return self.graph.input(f"entered {state}")

    def retained(self, payment: Payment) -> Value:
        """The share of a payment that is valued: 1 gross, less net of reinsurance."""
        covered = any(
            payment.name in t.covers[self.product.name] for t in self.model.treaties_of(self.product)
        )
        return self.graph.input(f"retained {payment.name}") if covered else 1.0

    def of_policies(
        self,
        policies: pd.DataFrame,
        refinement: int | None = None,
        *,
        net: bool = False,
        informed: bool = True,
    ) -> dict[str, FloatArray]:
        """`refinement` is the model's by default, and `net` takes off what is reinsured.

        Unless `informed`, a policy in a pooled state stands for all that were issued with it.
        """
        model, product, size = self.model, self.product, len(policies)
        term, policy_time = cover(product, policies), policies["policy_time"].to_numpy(dtype=float)
        inputs = {name: evaluate(part, policies) for part, name in self._columns.items()}
        for i, timing in enumerate(product.timings):
            inputs |= {
                f"timing {i} {name}": dates for name, dates in schedule(timing, policies, term).items()
            }
        inputs |= {f"retained {payment.name}": np.ones(size) for payment in product.payments}
        for (_, name), share in cessions(model.treaties, product, policies).items() if net else ():
            inputs[f"retained {name}"] -= share
        if product.boundary:
            boundary, tick = (
                evaluate(f, policies) for f in (product.boundary, next_tick(product, product.boundary))
            )
            boundary = np.where(boundary > policy_time + TOLERANCE, tick, boundary)
            inputs["boundary"] = boundary - policy_time
        if product.fund:
            inputs |= {f"fund {key}": np.zeros(size) for key in ("base.value", "take_up.value")}
            inputs |= {f"fund {key}": evaluate(f, policies) for key, f in product.fund.constants.items()}
            inputs |= Market.of(model, product).inputs(size)
            inputs["row shift"] = policies.index.to_numpy(dtype=float) * GOLDEN % 1
        if self.cut is not None:
            inputs["cut"] = policies[CUT].to_numpy(dtype=float)
        if model.technical:
            inputs["technical force"] = np.log1p(evaluate(model.technical.interest, policies))
        inputs |= {
            "origin": since(policies),
            "now": since(policies),
            "start": term.start,
            "end": term.end,
            "policy_time": policy_time,
            "state": policies[STATE].to_numpy(dtype=float),
            "free factor": policies[FACTOR].to_numpy(dtype=float),
            "refinement": np.full(size, float(refinement or model.refinement)),
            "entry": term.start - np.nan_to_num(policies[DURATION].to_numpy(dtype=float)),
        }
        for state in model.duration_states(product):
            there = model.are_in(policies, [state, product.free.get(state, state)])
            inputs[f"entered {state}"] = np.where(there, inputs["entry"], term.start)
        return inputs | (self._of_pools(policies, inputs, informed) if self.with_past else {})

    def _of_pools(
        self, policies: pd.DataFrame, inputs: dict[str, FloatArray], informed: bool
    ) -> dict[str, FloatArray]:
        product, issue, first = self.product, -inputs["policy_time"], self.product.states[0]
        pooled = self.model.are_in(policies, product.pools)
        free = self.model.are_in(policies, product.free.values())
        paying, paid_up = (self.model.states.index(s) for s in (first, product.free.get(first, first)))
        changes = {
            "origin": issue,
            "start": issue,
            "first state": np.where(free, paid_up, paying),
            **{f"entered {state}": inputs["entry"] for states in product.pools.values() for state in states},
            f"entered {first}": issue,
        }
        inputs = inputs | {"first state": inputs["state"]}
        return {
            name: np.where(pooled, new, inputs[name]) for name, new in changes.items() if name in inputs
        } | {
            "pooled": (pooled & informed).astype(float),
            "dated": (pooled & informed & policies[DURATION].notna().to_numpy()).astype(float),
        }

    def of_scenarios(self) -> dict[str, FloatArray]:
        """Of the first alone, if the scenarios vary none of the product's rates."""
        scenarios = self.model.basis.scenarios[: None if self.varied else 1]
        numbers: dict[str, FloatArray] = {
            "scenario": np.arange(len(scenarios), dtype=float),
            "path": np.array([s.path for s in scenarios], dtype=float),
        }
        return numbers | {
            f"factor {rate}": np.array([s.factors.get(rate, 1.0) for s in scenarios], dtype=float)
            for rate in self._scaled
        }

    def alike_scenarios(self, only: range | None = None) -> IntArray:
        """A number for each of the basis's scenarios, from 0 up: those with the same need one sweep only.

        It is -1 off the paths that alone are wanted.
        """
        basis, paths = self.model.basis, 1 if self.by_riccati else paths_of(self.rates)
        listed, path = np.divmod(np.arange(len(basis.scenarios)), basis.paths)
        wanted = np.isin(path, path if only is None or paths == 1 else only)
        keys, numbers = listed * bool(self.varied) * paths + path % paths, np.full(len(path), -1)
        numbers[wanted] = np.unique(keys[wanted], return_inverse=True)[1]
        return numbers
