"""The close file and its tables."""

import pytest
from helpers import POLICIES, QX, benefit, company, read_close_file

PREMIUM, DEATH = "products__term__payments__premium__", "products__term__payments__death__"
BASIS = "bases__best_estimate__"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({f"{PREMIUM}frequncy": 12}, "'frequncy' is not a known key.\n  Did you mean 'frequency'?"),
        ({f"{PREMIUM}frequency": 0}, "premium.frequency: 0 is not allowed"),
        ({f"{PREMIUM}kind": "income"}, "Give premium, benefit, expense or surrender"),
        ({f"{PREMIUM}state": "alvie"}, "Did you mean 'alive'?"),
        ({f"{PREMIUM}state": None}, "neither a state nor a transition"),
        ({f"{PREMIUM}at": 3}, "at cannot go with frequency"),
        ({f"{PREMIUM}amount": -5}, "without sign"),
        ({f"{PREMIUM}amount": "qx(age)"}, "Write qx(sex, age)"),
        ({f"{PREMIUM}amount": "qx(1, age)"}, "key 'sex' of table 'qx' is text"),
        ({f"{PREMIUM}amount": "q_x(sex, age)"}, "Did you mean 'qx'?"),
        (
            {f"{PREMIUM}until": "1 / (years - 25)"},
            "row 2, policy '001', column years: products.term.payments.premium.until is not a finite",
        ),
        ({f"{DEATH}transition": "dead -> alive"}, "not a transition of the product"),
        ({f"{DEATH}timing": "advance"}, "no period"),
        ({"products__term__decrements": "ordered"}, "no clock"),
        ({"products__term__transitions__alive -> alive": "mortality"}, "not a move between two states"),
        ({"products__term__transitions__alive->dead": "mortality"}, "given twice"),
        ({"products__term__transitions__alive -> dead": "mortalty"}, "Did you mean 'mortality'?"),
        ({"products__term__states": "alive"}, "Give a list"),
        ({"products__term": 3}, "Give a mapping"),
        ({f"{BASIS}rates__mortality__intensity": 0.1}, "both forms"),
        ({f"{BASIS}rates__mortality__annual": 4}, "write 4% as 0.04"),
        ({f"{BASIS}scenarios": [{"weight": 0.5}, {"weight": 0.4}]}, "add up to 0.9"),
        (
            {f"{BASIS}scenarios": [{"weight": 1, "factors": {"death": 2}}]},
            "scenarios.1.factors.death: 'death' is not a rate",
        ),
        ({"valuation_date": "01/10/2026"}, "Write it as 2026-09-30"),
        ({"currency": None}, "key currency: the key is missing"),
        ({"cohorts": ["scheme"]}, "column scheme: the column is missing, and cohorts lists it"),
    ],
)
def test_one_fault_gives_one_message(tmp_path, refusal_of, changes, words):
    said = refusal_of(company(tmp_path, **changes))
    assert words in said
    assert "has 1 fault." in said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("currency: USD", "'currency' is given twice"),
        ("hedging: {tax: 0,15}", "a comma cuts a value short"),
        ("hedging: [", "not valid YAML"),
        ("hedging: &a {tax: *a}", "nests too deeply"),
        ("hedging: !!python/object/apply:os.getcwd []", "Give a mapping"),
        ("hedging:", "the value is empty"),
    ],
)
def test_faults_of_yaml_name_their_line(tmp_path, refusal_of, text, words):
    path = company(tmp_path)
    path.write_text(f"{path.read_text()}{text}")
    said = refusal_of(path)
    assert words in said
    assert (
        "nests" in words
        or "valid" in words
        or f"close.yaml, line {len(path.read_text().splitlines())}," in said
    )


def test_yaml_holds_no_surprises(tmp_path):
    path = company(tmp_path)
    path.write_text(
        f"{path.read_text()}company: no\nhedging: {{<<: {{tax: 0.5, expense: 1e-3}}, tax: 0.1, bonds: [10]}}"
    )
    close_file = read_close_file(path)
    hedging = close_file.model.hedging
    assert (close_file.problems, close_file.company, hedging.tax, hedging.expense, hedging.bonds) == (
        [],
        "no",
        0.1,
        0.001,
        (10,),
    )


def test_faults_of_the_close_file_the_curve_and_the_policies_come_together(tmp_path, refusal_of):
    path = company(
        tmp_path, POLICIES.replace(",M,", ",X,"), hedging__taks=0.1, products__other={"states": ["a"]}
    )
    (tmp_path / "curve.csv").write_text("maturity,spot\n1,2.5\n1,0.02\n2,0.02\n2,0.03\nten,0.02\n")
    said = refusal_of(path, "--allow-rejects")
    places = [
        "key hedging.taks",
        "products.other.payments",
        "row 2, column spot",
        "row 5, column maturity",
        "row 6, column maturity",
    ]
    assert [place for place in [*places, "policies.csv, row 3", "6 faults"] if place not in said] == []


def table_from(tmp_path, text, **settings):
    path = company(tmp_path, tables__extra={"file": "extra.csv"} | settings)
    (tmp_path / "extra.csv").write_text(text)
    close_file = read_close_file(path)
    return close_file.problems


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,q\n1,0.1\n2+,0.2\n3,0.3", "row 3, column age: '2+' is not a number"),
        ("age,q\n1,0.1\n2,n/a", "row 3, column q: 'n/a' is not a number"),
        ("sex,age,q\nF,1,0.1\nF,1.0,0.2", "row 3, column sex, age: row 2 has the same key"),
        ("F,1,0.1\nF,2,0.2", "no row near the top is a header"),
        ("age,q,remark\n1,0.1,checked", "row 1, column remark: the last column has no numbers"),
    ],
)
def test_faults_of_a_table(tmp_path, text, words):
    (problem,) = table_from(tmp_path, text)
    assert words in str(problem)


@pytest.mark.parametrize(
    "change", [lambda t: t[t.age != 50], lambda t: t.assign(q=t.q.mask(t.age == 50)), lambda t: t[t.age < 50]]
)
def test_a_gap_in_a_table_is_a_fault_of_the_policies_that_need_it(tmp_path, refusal_of, change):
    path = company(tmp_path)
    men = QX["sex"] == "M"
    QX[~men].merge(change(QX[men]), how="outer").to_csv(tmp_path / "qx.csv", index=False)
    said = refusal_of(path)
    assert "row 3, policy '002', column sex, age: table 'qx' has no value for sex M, age 50" in said
    assert "has 1 fault." in said


def test_extend_continues_the_last_row(tmp_path, refusal_of, summary_of):
    path = company(tmp_path)
    QX[QX["age"] <= 52].to_csv(tmp_path / "short.csv", index=False, sep=";", decimal=",")
    QX.assign(q=QX["q"].where(QX["age"] <= 52).ffill()).to_csv(tmp_path / "long.csv", index=False)
    assert "extend: true" in refusal_of(company(tmp_path, tables__qx={"file": "short.csv"}))
    extended = summary_of(company(tmp_path, tables__qx={"file": "short.csv", "extend": True}))
    company(tmp_path, tables__qx={"file": "long.csv"})
    assert extended["best_estimate"] == pytest.approx(summary_of(path)["best_estimate"], 1e-7)


def test_a_date_is_no_subtraction(tmp_path, refusal_of):
    assert "2030-12-31 looks like a date" in refusal_of(
        company(tmp_path, **{f"{PREMIUM}until": "2030-12-31"})
    )


def test_what_can_have_no_effect_is_noted(tmp_path, summary_of):
    payments = {
        "at_an_age": benefit(at=65),
        "at_issue": benefit(at=0),
        "reversed": benefit(until=3, **{"from": 8}),
    }
    changes = {f"products__term__payments__{name}": payment for name, payment in payments.items()}
    notes = " ".join(
        summary_of(company(tmp_path, **changes, **{f"{BASIS}rates__lapse": {"annual": 0.1}}))["notes"]
    )
    assert [name for name in payments if f"payment {name!r} falls within the term of no policy" in notes] == [
        "at_an_age",
        "reversed",
    ]
    assert "No transition uses these rates: lapse." in notes


@pytest.mark.parametrize(
    "content",
    [
        ("Table,Made up\nYear,2008\n" + QX.rename(columns={"q": "2025"}).to_csv(index=False)).encode(),
        QX.set_index(["sex", "age"]).to_parquet(),
        QX.sample(frac=1, random_state=0).to_parquet(),
    ],
    ids=["titles", "named index", "unnamed index"],
)
def test_forms_of_a_table(tmp_path, content):
    path = company(tmp_path)
    (tmp_path / "qx.csv").write_bytes(content)
    table = read_close_file(path).model.basis.rates["mortality"].formula.table
    assert table.values.ravel().tolist() == QX["q"].tolist()


def test_a_select_table_with_decimal_commas_in_its_keys(tmp_path):
    path = company(tmp_path, bases__best_estimate__rates__mortality={"annual": "qx(age, duration)"})
    (tmp_path / "qx.csv").write_text(
        "age;duration;q\n20;0,0;0,1234\n20;0,5;0,0567\n30;0,0;0,25\n30;0,5;0,125\n"
    )
    table = read_close_file(path).model.basis.rates["mortality"].formula.table
    assert (table.keys[1].values.tolist(), table.values.tolist()) == (
        [0, 0.5],
        [[0.1234, 0.0567], [0.25, 0.125]],
    )
