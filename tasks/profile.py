"""What a book holds, for a first look at whether it was read as it is meant."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import Column
from thiele.valuation.model.model import PRODUCT, STATE, Model
from thiele.valuation.model.schedule import cover

_TIMES = ("age", "policy_time", "years left")


class Profile:
    """`states` has the rows and policies by product and state. `columns` has, for each number that a product
    reads, the least, the mean by count, the greatest, and the sum of count times it unless it is a time."""

    def __init__(self, model: Model, chunks: Iterable[pd.DataFrame]) -> None:
        states, columns = [], []
        for policies in chunks:
            for code, product in enumerate(model.products.values()):
                if (own := policies[policies[PRODUCT] == code]).empty:
                    continue
                counts = own["count"].to_numpy()
                for state, group in own.groupby(STATE)["count"]:
                    states.append((product.name, model.states[int(str(state))], len(group), group.sum()))
                read = [part.name for part in model.columns(product) if isinstance(part, Column)]
                numbers = {name: own[name].to_numpy() for name in ["age"] * ("age" in read) + ["policy_time"]}
                numbers["years left"] = cover(product, own).end
                numbers |= {name: own[name].to_numpy() for name in read if name != "count"}
                for name, values in numbers.items():
                    columns.append(
                        (product.name, name, values.min(), values.max(), counts @ values, counts.sum())
                    )
        self.states = pd.DataFrame(states, columns=["product", "state", "rows", "policies"])
        self.states = self.states.groupby(["product", "state"], sort=False, as_index=False).sum()
        parts = pd.DataFrame(columns, columns=["product", "column", "least", "greatest", "sum", "count"])
        table = parts.groupby(["product", "column"], sort=False, as_index=False).agg(
            {"least": "min", "greatest": "max", "sum": "sum", "count": "sum"}
        )
        table.insert(3, "mean", table["sum"] / table.pop("count").replace(0, np.nan))
        is_time = table["column"].isin([*_TIMES, "years"]) | table["column"].str.endswith("_age")
        self.columns = table.assign(sum=table["sum"].mask(is_time))
