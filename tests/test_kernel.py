"""The compiled arithmetic against numpy."""

import numpy as np
import pytest

from thiele.valuation.kernel import elementary, loops
from thiele.valuation.kernel.graph import Graph, floor, minimum, seldom, take, where
from thiele.valuation.kernel.program import Book, Program, Sweep

RNG = np.random.default_rng(1)


def run(program, inputs, **settings):
    size = len(next(iter(inputs.values())))
    defaults = {"weights": np.ones(1), "counts": np.ones(size), "groups": np.zeros(size, int), "rows": {}}
    return program.run(inputs, settings.pop("scenarios", {}), **defaults | settings)


def compiled(function, *arrays):
    graph = Graph()
    forward = Sweep(graph)
    result = forward.carry(function(*(graph.input(str(i)) for i in range(len(arrays)))))
    program = Program([forward], unfinished=forward.carry(0.0), results={"y": result})
    return run(program, {str(i): np.asarray(array, float) for i, array in enumerate(arrays)}).results["y"][0]


def both_signs(low, high):
    return RNG.choice([-1, 1], 5001) * 10 ** RNG.uniform(low, high, 5001)


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", both_signs(-18, 2.84)),
        ("expm1", both_signs(-30, 2.84)),
        ("log", np.append(10 ** RNG.uniform(-300, 300, 5000), 1 + both_signs(-15, -0.1))),
        ("log1p", np.append(both_signs(-30, 0), -1 + 10 ** RNG.uniform(-12, 0, 5000))),
    ],
)
def test_elementary_functions_are_good_to_a_few_last_places(name, x):
    np.testing.assert_allclose(compiled(getattr(elementary, name), x), getattr(np, name)(x), rtol=1e-15)


@pytest.mark.parametrize("name", ["exp", "log"])
def test_special_values(name):
    x = [0.0, -1.0, -800.0, 800.0, np.inf, -np.inf, np.nan]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(getattr(elementary, name), x), getattr(np, name)(x), rtol=1e-15)


def test_powers():
    base, exponent = (
        grid.ravel() for grid in np.meshgrid([-2.5, 0, 0.3, 1, 7], [-3, -0.5, 0, 1, 2, 2.5, 11])
    )
    with np.errstate(all="ignore"):
        expected = base**exponent
    np.testing.assert_allclose(compiled(elementary.power, base, exponent), expected, rtol=1e-14)
    assert np.isnan(compiled(elementary.power, [np.nan, 1], [0, np.nan])).all()


@pytest.mark.parametrize(
    "keys",
    [[3.0], np.arange(18, 121, 5), [0, 1, 2, 5, 50], np.array([0, 1, 6, 40]) / 12, np.sort(RNG.random(37))],
)
def test_locate_finds_the_largest_key_not_above(keys):
    keys = np.array(keys, float)
    x = np.concatenate([keys + 1e-9, keys - 1e-9, RNG.uniform(keys[0] - 9, keys[-1] + 9, 500)])
    found = compiled(lambda x: elementary.locate(keys, x), np.append(x, np.nan))
    np.testing.assert_array_equal(found, [*np.searchsorted(keys, x, "right") - 1, -1])


def test_no_index_reads_outside_its_array():
    found = compiled(lambda i: take(np.array([5.0, 6.0, 7.0]), i), [-1e300, np.nan, 1, 3, np.inf])
    np.testing.assert_array_equal(found, [5, 5, 6, 7, 7])


def test_the_backward_sweep_sees_each_forward_step_and_books_are_floored_after_the_scenarios_mean():
    graph = Graph()
    forward, backward = Sweep(graph), Sweep(graph, backward=True)
    k, unfinished, horner = forward.carry(0.0), forward.carry(1.0), backward.carry(0.0)
    active = k < graph.input("steps")
    forward.update(k, k + 1, active)
    forward.update(unfinished, where(active, 1.0, 0.0))
    backward.update(horner, 0.5 * horner + k, active)
    amount = graph.input("amount") * graph.input("factor")
    forward.post(Book("book", 2, floored=1), k, [amount, amount], active)
    program = Program(
        [forward, backward], unfinished=unfinished, results={"sum": horner}, scenario_inputs=["factor"]
    )

    steps, amounts, counts = RNG.integers(0, 700, 21), RNG.normal(size=21), RNG.random(21)
    groups = np.arange(21) % 3
    scenarios = {"scenarios": {"factor": np.array([3.0, -1.0])}, "weights": np.array([0.5, 0.5])}
    inputs = {"steps": steps, "amount": amounts}
    output = run(program, inputs, counts=counts, groups=groups, rows={"book": 700}, **scenarios)
    np.testing.assert_allclose(output.results["sum"][1], [sum(k / 2**k for k in range(n)) for n in steps])
    expected = np.zeros((3, 700, 2))
    for n, amount, count, group in zip(steps, amounts, counts, groups, strict=True):
        expected[group, :n] += count * np.array([max(amount, 0), amount])
    np.testing.assert_allclose(output.books["book"], expected)
    with pytest.raises(IndexError):
        run(program, inputs, rows={"book": 5}, **scenarios)


def test_every_sweep_sees_the_vintages_of_each_step():
    graph = Graph()
    forward, backward, again = Sweep(graph), Sweep(graph, backward=True), Sweep(graph)
    k, unfinished = forward.carry(0.0), forward.carry(1.0)
    forward.update(k, k + 1)
    forward.update(unfinished, where(k < 299, 1.0, 0.0))
    masses, values = forward.carry_by_vintage(), backward.carry_by_vintage()
    mass, worth = masses.own, values.next
    forward.remember(mass)
    backward.remember(worth)
    forward.push(masses, 1.0)
    forward.update(masses.next, mass * graph.input("survival") / (1 + 0.01 * loops.total(mass)))
    backward.update(values.own, 0.5 * worth + mass * graph.vintage)
    result = again.carry(0.0)
    again.update(result, result + loops.newest(values.own) + loops.largest(worth) + loops.total(worth * mass))
    program = Program([forward, backward, again], unfinished=unfinished, vintages=k, results={"y": result})

    survival = RNG.random(11)
    for p, found in zip(survival, run(program, {"survival": survival}).results["y"][0], strict=True):
        history = [np.zeros(0)]
        for _ in range(299):
            history.append(np.append(1.0, history[-1] * p / (1 + 0.01 * history[-1].sum())))
        rows, expected = np.zeros(300), 0.0
        for masses in reversed(history):
            expected += rows[0] + rows[1:].max(initial=0) + rows[1:] @ masses
            rows = 0.5 * rows[1:] + masses * np.arange(len(masses))
        assert found == pytest.approx(expected, rel=1e-12)


def test_a_loop_over_pieces_runs_until_every_policy_is_through():
    graph = Graph()
    sweep, length, position = Sweep(graph), graph.input("length"), graph.position()
    end = minimum(position + 1, length)
    pieces = loops.Pieces(position, 0.0, end, end < length)
    results = {"area": sweep.carry(0.0), "widest": sweep.carry(0.0)}
    sweep.update(results["area"], pieces.total((end - position) * (end + position)))
    sweep.update(results["widest"], pieces.largest(end - position))
    lengths = RNG.uniform(0, 5, 30)
    output = run(Program([sweep], unfinished=sweep.carry(0.0), results=results), {"length": lengths})
    np.testing.assert_allclose(output.results["area"][0], lengths**2)
    np.testing.assert_allclose(output.results["widest"][0], np.minimum(lengths, 1))


@pytest.mark.parametrize("columns", [1, 2, 3, 5, 8, 9, 17])
def test_each_column_of_each_policy_reaches_its_own_cell(columns):
    graph = Graph()
    forward = Sweep(graph)
    row, amount = graph.input("row"), graph.input("amount")
    forward.post(Book("book", columns), row, [amount * (column + 1) for column in range(columns)], row < 6)
    program = Program([forward], unfinished=forward.carry(0.0), results={})
    rows, amounts, groups = RNG.integers(0, 8, 29), RNG.normal(size=29), RNG.integers(0, 4, 29)
    found = run(program, {"row": rows, "amount": amounts}, groups=groups, rows={"book": 6}).books["book"]
    expected = np.zeros((groups.max() + 1, 8, columns))
    np.add.at(expected, (groups, rows), np.outer(amounts, np.arange(columns) + 1))
    np.testing.assert_allclose(found, expected[:, :6], atol=1e-13)


@pytest.mark.parametrize("distinct", [1, 3, 50])
def test_what_is_skipped_while_its_causes_hold_is_what_would_have_been_computed(distinct):
    graph = Graph()
    forward = Sweep(graph)
    k, unfinished, total = forward.carry(0.0), forward.carry(1.0), forward.carry(0.0)
    t = graph.input("start") + k / 12
    year, rate, active = floor(t), graph.input("rate") * graph.input("factor"), k < graph.input("steps")
    by_year = forward.steady(elementary.exp(rate * year), year)
    by_time = forward.steady(elementary.exp(-0.03 * t), t, by_step=True)
    forward.update(total, total + by_year * by_time + seldom(t > 9, elementary.log(t), 0.0), active)
    forward.update(k, k + 1, active)
    forward.update(unfinished, where(active, 1.0, 0.0))
    program = Program([forward], unfinished=unfinished, results={"sum": total}, scenario_inputs=["factor"])

    inputs = {"start": np.sort(RNG.choice(RNG.random(distinct), 50)), "rate": RNG.normal(0, 0.05, 50)}
    inputs["steps"], factors = RNG.integers(0, 400, 50), np.array([1.0, -2.0])
    found = run(program, inputs, scenarios={"factor": factors}, weights=np.ones(2) / 2).results["sum"]
    times = inputs["start"][:, None] + np.arange(400) / 12
    terms = np.exp(np.outer(factors, inputs["rate"])[..., None] * np.floor(times) - 0.03 * times)
    terms += np.where(times > 9, np.log(times), 0)
    np.testing.assert_allclose(
        found, (terms * (np.arange(400) < inputs["steps"][:, None])).sum(2), rtol=1e-12
    )
