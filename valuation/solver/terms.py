"""One product's policies as the inputs of a kernel."""

import numpy as np
import pandas as pd

from thiele.valuation.kernel.graph import Graph, Value
from thiele.valuation.model.formula import Code, Column, evaluate
from thiele.valuation.model.model import STATE, Model
from thiele.valuation.model.product import Product, Timing
from thiele.valuation.model.schedule import cover, schedule
from thiele.valuation.units import FloatArray


class Terms:
    """Stands for any policy of `product` while a step is recorded, and supplies the real ones later."""

    def __init__(self, model: Model, product: Product) -> None:
        self.model = model
        self.product = product
        self.rates = model.rates(product)
        self.varied = [r.name for r in self.rates if any(r.name in s.factors for s in model.basis.scenarios)]
        self.graph = Graph()
        self._columns = {part: f"column {i}" for i, part in enumerate(model.columns(product))}
        self.start = self.graph.input("start")
        self.end = self.graph.input("end")
        self.policy_time = self.graph.input("policy_time")
        self.state = self.graph.input("state")  # a position in the model's states
        self.refinement = self.graph.input("refinement")
        self.scenario = self.graph.input("scenario")

    def column(self, part: Column | Code) -> Value:
        return self.graph.input(self._columns[part])

    def date(self, timing: Timing, name: str) -> Value:
        """An entry of the payment's `schedule`."""
        return self.graph.input(f"timing {self.product.timings.index(timing)} {name}")

    def factor(self, rate: str) -> Value:
        """The scenario's factor on a force."""
        return self.graph.input(f"factor {rate}") if rate in self.varied else 1.0

    def of_policies(self, policies: pd.DataFrame, refinement: int) -> dict[str, FloatArray]:
        term = cover(self.product, policies)
        inputs = {name: evaluate(part, policies) for part, name in self._columns.items()}
        for i, timing in enumerate(self.product.timings):
            inputs |= {
                f"timing {i} {name}": dates for name, dates in schedule(timing, policies, term).items()
            }
        return inputs | {
            "start": term.start,
            "end": term.end,
            "policy_time": policies["policy_time"].to_numpy(dtype=float),
            "state": policies[STATE].to_numpy(dtype=float),
            "refinement": np.full(len(policies), float(refinement)),
        }

    def of_scenarios(self) -> dict[str, FloatArray]:
        """Of the first alone, if the scenarios vary none of the product's rates."""
        scenarios = self.model.basis.scenarios[: None if self.varied else 1]
        return {"scenario": np.arange(len(scenarios), dtype=float)} | {
            f"factor {rate}": np.array([s.factors.get(rate, 1.0) for s in scenarios], dtype=float)
            for rate in self.varied
        }
