"""Ages a book of the sample company by simulating each life day by day. It shares no code with Thiele."""

import datetime
import shutil

import numpy as np
import pandas as pd
import yaml


def years_between(dates, day):
    """The close file's rule for dates, with pandas' month arithmetic."""

    def years(date):
        first, last = sorted([pd.Timestamp(date), pd.Timestamp(day)])
        months = 12 * (last.year - first.year) + last.month - first.month
        months -= first + pd.DateOffset(months=months) > last
        latest, following = (first + pd.DateOffset(months=n) for n in (months, months + 1))
        return (
            (months + (last - latest) / (following - latest)) / 12 * (1 if last == pd.Timestamp(day) else -1)
        )

    return dates.map({date: years(date) for date in dates.dropna().unique()}).to_numpy(dtype=float)


class Lives:
    """The policies of one product."""

    def __init__(self, folder, close, name, rows, rng):
        self.rows, self.rng, self.product = rows.copy(), rng, close["products"][name]
        self.basis, self.day = close["bases"]["best_estimate"], close["valuation_date"]
        self.tables = {key: self.table(pd.read_csv(folder / t["file"])) for key, t in close["tables"].items()}
        self.columns = {column: cells.to_numpy() for column, cells in rows.items()}
        self.start = self.times(self.day)
        self.state = rows["state"].to_numpy(dtype=object, copy=True)
        self.entered = -np.nan_to_num(self.start.get("duration", np.zeros(len(rows))))
        for pool, members in self.product.get("pooled_states", {}).items():
            self.state[self.state == pool] = members[0]
        for column in ("state_date", "free_policy_factor"):
            self.rows[column] = self.rows.get(column, pd.Series(np.nan, rows.index)).astype(object)

    @staticmethod
    def table(frame):
        grid = frame.pivot(index=frame.columns[0], columns=frame.columns[1], values=frame.columns[2])

        values, first, second = grid.to_numpy(), np.array(list(grid.index)), np.array(list(grid.columns))

        def place(keys, given):
            given = given + 1e-9 if keys.dtype.kind in "if" else given.astype(str)
            return (np.searchsorted(keys, given, side="right") - 1).clip(0)

        return lambda a, b: values[place(first, a), place(second, b)]

    def times(self, day):
        names = {"birth_date": "age", "issue_date": "policy_time", "state_date": "duration"}
        names |= {"spouse_birth_date": "spouse_age", "child_birth_date": "child_age"}
        return {
            name: years_between(self.rows[date], day) for date, name in names.items() if date in self.rows
        }

    def read(self, formula, t, times=None):
        names = self.columns | (times or self.start)
        names |= {name: names[name] + t for name in ("age", "policy_time")}
        names |= {"t": t, "year": self.day.year + self.day.month / 12 + t, "duration": t - self.entered}
        names |= {"issue_age": names["age"] - names["policy_time"], **self.tables}
        names |= {"min": np.minimum, "max": np.maximum, "exp": np.exp, "floor": np.floor}
        return eval(str(formula).replace("^", "**"), names) + np.zeros(len(self.rows))

    def force(self, name, t):
        rate = self.basis["rates"][name]
        force = (
            self.read(rate["intensity"], t)
            if "intensity" in rate
            else -np.log1p(-self.read(rate["annual"], t))
        )
        scenarios = self.basis.get("scenarios", [{"weight": 1, "factors": {}}])
        return force * sum(scenario["weight"] * scenario["factors"].get(name, 1) for scenario in scenarios)

    def live(self, days):
        """Returns the rows at the end, in whatever state."""
        moves = [(*key.split(" -> "), rate) for key, rate in self.product["transitions"].items()]
        for name, option in self.product.get("options", {}).items():
            moves.append((option["state"], "surrendered" if name == "surrender" else None, option["rate"]))
        term = self.product.get("term", "120 - issue_age")
        end = self.read(term, 0) - self.start["policy_time"]
        for number in range(days):
            t = (number + 0.5) / 365
            in_force, before = (self.start["policy_time"] + t > 0) & (t < end), self.state.copy()
            for source, target, rate in moves:
                moving = (
                    in_force & (before == source) & (self.rng.random(len(end)) < self.force(rate, t) / 365)
                )
                if moving.any() and target is None:
                    moving &= self.rows["free_policy_factor"].isna().to_numpy()
                    paid = ((self.start["policy_time"] + t) / self.rows["years"]).round(4)
                    self.rows.loc[moving, "free_policy_factor"] = paid[moving].clip(0.001, 0.999)
                elif moving.any():
                    self.state[moving], self.entered[moving] = target, t
                    self.rows.loc[moving, "state_date"] = str(self.day + datetime.timedelta(number + 1))
        for pool, members in self.product.get("pooled_states", {}).items():
            self.state[np.isin(self.state, members)] = pool
        last = self.times(self.day + datetime.timedelta(days))
        ended = self.read(term, 0, last) < last["policy_time"] - 1e-9
        self.rows.loc[self.state == "surrendered", "free_policy_factor"] = np.nan
        live = {source for source, _, _ in moves} | set(self.product.get("pooled_states", {}))
        live |= {payment.get("state") for payment in self.product["payments"].values()}
        return self.rows.assign(state=self.state)[~ended & np.isin(self.state, list(filter(None, live)))]


def age_company(folder, target, day, seed=1):
    """Copy the company with its policies as they are on `day`, and a tenth more that are new."""
    shutil.copytree(folder, target)
    close, rng = yaml.safe_load((folder / "close.yaml").read_text()), np.random.default_rng(seed)
    book, days = pd.read_csv(folder / "policies.csv"), (day - close["valuation_date"]).days
    aged = [Lives(folder, close, name, rows, rng).live(days) for name, rows in book.groupby("product")]
    first_states = book["product"].map(lambda name: close["products"][name]["states"][0])
    sold = book.assign(state=first_states).sample(frac=0.1, random_state=seed)
    issued = pd.Timestamp(day) - pd.to_timedelta(rng.integers(0, days, len(sold)), "D")
    shift = issued - pd.to_datetime(sold["issue_date"])
    for column in sold.columns[sold.columns.str.endswith("_date")]:
        sold[column] = (pd.to_datetime(sold[column]) + shift).clip(upper=pd.Timestamp(day)).dt.strftime("%F")
    sold = sold.assign(policy_id="N" + sold["policy_id"], state_date=None, free_policy_factor=None)
    pd.concat([*aged, sold]).sample(frac=1, random_state=seed).to_csv(target / "policies.csv", index=False)
    text = (folder / "close.yaml").read_text().replace(str(close["valuation_date"]), str(day))
    (target / "close.yaml").write_text(text)
    return target / "close.yaml"
