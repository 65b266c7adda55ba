"""From the forms in which life tables are published to the tables that formulas call."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thiele.valuation.model.table import NumberKey, Table, TextKey
from thiele.valuation.units import HORIZON, FloatArray


def _with(table: Table, axis: int, key: NumberKey, values: FloatArray) -> Table:
    """`values` have that axis last."""
    keys = (*table.keys[:axis], key, *table.keys[axis + 1 :])
    return replace(table, keys=keys, values=np.moveaxis(values, -1, axis))


def _along(table: Table, axis: int) -> tuple[NumberKey, FloatArray]:
    key = table.keys[axis]
    assert isinstance(key, NumberKey)
    return key, np.moveaxis(table.values, axis, -1)


def death_probabilities(survivors: Table, axis: int) -> Table:
    """One-year probabilities from the survivors l at the ages along `axis`, which are n years apart.

        q_x = 1 - (l_{x+n} / l_x)^(1/n)

    The last age has none. Reference: Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent
    Risks, chapter 3.
    """
    key, lives = _along(survivors, axis)
    with np.errstate(all="ignore"):
        ratios = lives[..., 1:] / lives[..., :-1]
        rates = 1 - ratios ** (1 / np.diff(key.values))
    return _with(survivors, axis, replace(key, values=key.values[:-1]), rates)


def closed(table: Table, axis: int) -> Table:
    """Where the last probability along `axis` is 1, all later ones are.

    Nobody is older, unless a loading or a shock lowers the 1; those lives then meet it again each year.
    """
    key, rates = _along(table, axis)
    if key.extend or len(key) < 2 or np.nanmax(rates, initial=0) != 1:
        return table
    rates = np.concatenate([rates, np.full((*rates.shape[:-1], 1), np.nan)], axis=-1)
    known = np.where(np.isnan(rates), -1, np.arange(rates.shape[-1]))
    last = known.max(axis=-1, keepdims=True)
    ends = np.take_along_axis(rates, last, axis=-1) == 1
    if not ends.any():
        return table
    rates = np.where(ends & (np.arange(rates.shape[-1]) > last), 1.0, rates)
    longer = NumberKey(key.name, key.edges, extend=True)
    return replace(_with(table, axis, longer, rates), oldest=(axis, float(key.edges[last[ends].max() + 1])))


def select_and_ultimate(select: Table, ultimate: Table, *, by_attained_age: bool) -> Table:
    """By the whole years of issue age x and policy time k, from a select period of n years.

        q(x, k) = q_[x]+k  for k < n,  and  q_{x+k}  from then on

    The rows of `select` are x, or with `by_attained_age` x + k. A blank select rate of an age at which the
    ultimate table has ended with a 1 is 1. Reference: Dickson, Hardy and Waters, chapter 3.
    """
    (ages, _), (years, _), (attained, _) = _along(select, 0), _along(select, 1), _along(ultimate, 0)
    issue_ages = np.arange(ages.values[0], ages.edges[-1])
    times = np.arange(min(years.values[0], 0), max(attained.edges[-1] - issue_ages[0], years.edges[-1]) + 1)
    x, k = np.meshgrid(issue_ages, times, indexing="ij")
    early, late = select.look_up([x + k * by_attained_age, k]), closed(ultimate, 0).look_up([x + k])
    rates = np.where(k < years.edges[-1], early, late)
    rates[np.isnan(rates) & (late == 1) & (k > 0)] = 1.0
    keys = (NumberKey("issue_age", issue_ages), NumberKey("policy_time", times))
    return replace(closed(replace(select, keys=keys, values=rates), 1), oldest=None)


def improvement_factors(scale: Table, base_year: int) -> Table:
    """What the rates of `base_year` are multiplied by, from yearly improvements f by age, or by age and year.

        F(x, y) = (1 - f(x, base_year + 1)) ... (1 - f(x, y))

    For an earlier year it is 1 over the like product from y + 1 to the base year. The scale's last year holds
    for all later ones, and its last age for all older ones.
    """
    ages = replace(_along(scale, 0)[0], extend=True)
    if len(scale.keys) == 1:
        scale = replace(
            scale, keys=(ages, NumberKey("year", np.array([base_year - 50.0]))), values=scale.values[:, None]
        )
    given = replace(_along(scale, 1)[0], extend=True)
    years = np.arange(min(given.values[0] - 1, base_year), max(given.values[-1], base_year) + HORIZON + 50)
    rates = replace(scale, keys=(ages, given)).look_up([ages.values[:, None], years[None, :]])
    base, factors = int(base_year - years[0]), np.ones(rates.shape)
    factors[:, base + 1 :] = np.cumprod(1 - rates[:, base + 1 :], axis=1)
    factors[:, :base] = 1 / np.cumprod(1 - rates[:, base:0:-1], axis=1)[:, ::-1]
    return replace(scale, keys=(ages, NumberKey("year", years)), values=factors)


def _union(keys: Sequence[TextKey | NumberKey]) -> TextKey | NumberKey:
    """It has every edge of each key, so that a table on it has each one's values everywhere."""
    name = (
        keys[0].name
        if len({key.name for key in keys}) == 1
        else "_or_".join(dict.fromkeys(k.name for k in keys))
    )
    if texts := [key for key in keys if isinstance(key, TextKey)]:
        return TextKey(name, tuple(dict.fromkeys(label for key in texts for label in key.labels)))
    numbers = [key for key in keys if isinstance(key, NumberKey)]
    if all(
        np.array_equal(key.edges, numbers[0].edges) and key.extend == numbers[0].extend for key in numbers
    ):
        return replace(numbers[0], name=name)
    return NumberKey(name, np.unique(np.concatenate([key.edges for key in numbers])), extend=True)


def union_keys(tables: Sequence[Table]) -> list[TextKey | NumberKey]:
    return [_union(keys) for keys in zip(*(table.keys for table in tables), strict=True)]


def stacked(key: TextKey | NumberKey, tables: Sequence[Table]) -> Table:
    """One table whose first key chooses among `tables`, which have keys of the same kinds."""
    keys = union_keys(tables)

    def on_all_keys(table: Table) -> FloatArray:
        points = [
            np.array([own.labels.index(label) if label in own.labels else -1.0 for label in wanted.labels])
            if isinstance(own, TextKey) and isinstance(wanted, TextKey)
            else np.asarray(getattr(wanted, "values", ()))
            for own, wanted in zip(table.keys, keys, strict=True)
        ]
        return table.look_up(list(np.meshgrid(*points, indexing="ij", sparse=True)))

    ends = [table.oldest for table in tables if table.oldest]
    oldest = (ends[0][0] + 1, max(age for _, age in ends)) if len(ends) == len(tables) else None
    return replace(tables[0], keys=(key, *keys), values=np.array([*map(on_all_keys, tables)]), oldest=oldest)
