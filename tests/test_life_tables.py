"""Life tables as they are published. Those of the SOA's database are held against pymort's reading."""

import importlib.resources
import os
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pymort
import pytest
from helpers import POLICIES, QX, benefit, company, life, qx, read_close_file

import thiele
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.tables.entry import read_tables
from thiele.valuation.model.table import TextKey

DATABASE = Path(str(importlib.resources.files("pymort") / "table_xml"))
DATA = Path(__file__).parents[2] / "shared" / "data"
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # in pymort
with_data = pytest.mark.skipif(not DATA.exists(), reason="the published files are not at hand")


def load(file, **settings):
    """The table or None, and what was said of it."""
    entry = ({"file": str(file)} if file else {}) | settings
    inputs = Inputs(
        Document("close.yaml", {"tables": {"t": entry}}), Origin("close.yaml", Path(), keep=False)
    )
    table = read_tables(inputs).get("t")
    return table, " ".join(map(str, [*inputs.document.problems, *inputs.problems, *inputs.notes]))


def at(table, *keys):
    numbers = [
        k.labels.index(x) if isinstance(k, TextKey) else x for k, x in zip(table.keys, keys, strict=True)
    ]
    return table.look_up([np.asarray(number, dtype=float) for number in numbers])


@pytest.fixture
def read(tmp_path):
    def run(text, **settings):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return load(tmp_path / "table.csv", **settings)

    return run


def assert_as_pymort(table, published):
    """Every value of every part, wherever the table has put it."""
    names = [key.name for key in table.keys]
    parts, select = published.Tables, names == ["issue_age", "policy_time"] and len(published.Tables) > 1
    attained = (
        published.ContentClassification.TableIdentity == 2360
        or "q[x-t]" in parts[0].MetaData.TableDescription
    )
    for number, part in enumerate(parts, 1):
        keys = [
            part.Values.index.get_level_values(i).to_numpy(float) for i in range(part.Values.index.nlevels)
        ]
        values = part.Values["vals"].to_numpy()
        if select and number == len(parts):  # ultimate: from the lowest issue age, after the select period
            period = max(
                len(set(p.Values.index.get_level_values(-1))) if p.Values.index.nlevels > 1 else 1
                for p in parts
            )
            first = table.keys[0].values[0]
            later = keys[0] >= first + period
            keys, values = [np.full(later.sum(), first), keys[0][later] - first], values[later]
        elif select:
            years = keys[1] - min(keys[1].min(), 1) if len(keys) > 1 else 0 * keys[0]
            keys = [keys[0] - years * attained, years]
            keys, values = (
                [key[keys[0] >= table.keys[0].values[0]] for key in keys],
                values[keys[0] >= table.keys[0].values[0]],
            )
        else:
            axes = [axis.AxisName for axis in part.MetaData.AxisDefs]
            counted = "Attained Age:" not in part.MetaData.TableDescription
            keys = [
                k - (a in ("Duration", "Duation") and counted and k.min() > 0)
                for k, a in zip(keys, axes, strict=False)
            ]
            keys = [number] * (len(parts) > 1) + keys
        assert len(values)
        np.testing.assert_array_equal(at(table, *keys), values)


def test_the_tables_that_pymort_ships():
    """A seeded sample, and one of each rare layout. THIELE_ALL_TABLES=1 takes all."""
    files = sorted(DATABASE.glob("t*.xml"))
    if not os.environ.get("THIELE_ALL_TABLES"):
        rare = [47, 357, 811, 1041, 1159, 1447, 1531, 1577, 2034, 2253, 2332, 2360, 2362, 2371]
        files = random.Random(1).sample(files, 150) + [DATABASE / f"t{number}.xml" for number in rare]
    refused = {}
    for file in files:
        table, said = load(file, bands=True)
        if table is None:
            refused[file.name] = said
            continue
        try:
            assert_as_pymort(table, pymort.MortXML(file.read_text("utf-8")))
        except AssertionError as error:
            raise AssertionError(file.name) from error
    print(f"{len(files) - len(refused)} of {len(files)} load", *refused.values(), sep="\n")
    assert len(refused) <= 0.05 * len(files)


@with_data
def test_the_soas_own_files():
    files = sorted((DATA / "soa").iterdir())
    assert len(files) > 10
    for file in files:
        assert_as_pymort(load(file)[0], pymort.MortXML(file.with_suffix(".xml").read_text("utf-8")))


def test_am92_is_by_attained_age_and_says_so():
    """The printed table has q[40], q[39]+1 and q40 in one row."""
    table, said = load(DATABASE / "t2360.xml")
    assert at(table, [40, 39, 38], [0, 1, 2]).tolist() == [0.000788, 0.000887, 0.000937]
    assert "read as attained ages" in said
    assert at(load(DATABASE / "t2360.xml", select_by="issue_age")[0], 40, 1) == 0.000887


def published(number, part=0):
    return pymort.MortXML((DATABASE / f"t{number}.xml").read_text("utf-8")).Tables[part].Values["vals"]


def test_a_select_table_for_each_sex_values_a_policy_as_a_sum_by_hand():
    select, ultimate = published(428), published(428, 1)
    q = np.array([select[40, k + 1] if k < 15 else ultimate[40 + k] for k in range(3, 25)])
    exact = (np.cumprod([1, *(1 - q[:-1])]) * q / 1.03 ** np.arange(1, 23)).sum()
    table, _ = load(None, by="sex", files={"F": str(DATABASE / "t1152.xml"), "M": str(DATABASE / "t428.xml")})
    found = at(table, "M", 40.6, np.arange(3, 25) + 0.5)
    assert (np.cumprod([1, *(1 - found[:-1])]) * found / 1.03 ** np.arange(1, 23)).sum() == exact
    assert at(table, "F", 40, 0) == published(1152)[40, 1]


def test_a_close_on_a_select_table(tmp_path, refusal_of):
    q = np.array([published(428)[40, k + 1] if k < 15 else published(428, 1)[40 + k] for k in range(3, 25)])
    exact = (np.cumprod([1, *(1 - q[:-1])]) * q / 1.03 ** np.arange(1, 23)).sum()
    product = life({"death": benefit(transition="alive -> dead")}, term=25, clock="annual")
    changes = {
        "tables__qx": {"file": str(DATABASE / "t428.xml")},
        "products__term": product,
        "curve": {"flat": 0.03},
    }

    def close_file(call):
        rate = {"bases__best_estimate__rates__mortality": {"annual": call}}
        return company(tmp_path, "policy_id,product,age,policy_time\n1,term,43,3\n", **changes, **rate)

    assert "is by the age at issue, but is given the attained age" in refusal_of(
        close_file("qx(age, policy_time)")
    )
    summary = thiele.close(close_file("qx(issue_age, policy_time)"), tmp_path / "out").summary
    assert summary["best_estimate"] == pytest.approx(exact, rel=1e-9)


def test_improvement_scales_become_factors():
    g2, mp = published(2583), published(3610)
    by_age, _ = load(DATABASE / "t2583.xml", base_year=2012)
    assert at(by_age, [65, 115], 2030.7) == pytest.approx(
        [(1 - g2[65]) ** 18, (1 - g2[105]) ** 18], rel=1e-12
    )
    by_year, _ = load(DATABASE / "t3610.xml", base_year=2012)
    later = np.prod([1 - mp[70, min(year, 2036)] for year in range(2013, 2051)])
    earlier = 1 / ((1 - mp[70, 2011]) * (1 - mp[70, 2012]))
    assert at(by_year, 70, [2010, 2012, 2050]) == pytest.approx([earlier, 1, later], rel=1e-12)


def test_the_parts_of_a_file():
    whole, said = load(DATABASE / "t2068.xml")
    second, _ = load(DATABASE / "t2068.xml", part=2)
    assert at(whole, 2, 0.5) == at(second, 0.5) == published(2068, 1)[1] != at(whole, 1, 0.5)
    assert "its first key is the part" in said
    assert "has no part 3" in load(DATABASE / "t2068.xml", part=3)[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-300], "damaged or cut short"),
        (lambda text: text.replace(">0</ScalingFactor", ">3</ScalingFactor"), "per: 1000"),
        (lambda text: text.replace('<Y t="7">', '<Y t="7">x'), "is not a number"),
        (lambda text: text.replace('<Y t="7">', '<Y t="8">'), "two values for 8"),
        (lambda text: text.replace("XTbML>", "Other>"), "not XTbML"),
    ],
)
def test_xtbml_that_is_refused(read, change, words):
    table, said = read(change((DATABASE / "t17.xml").read_text("utf-8")))
    assert table is None
    assert words in said


EXPORT = """Table Name:,"Made up, select"
Table Identity:,0

Table # ,1
Table Description:,Select
"Row, Column (if applicable)->AxisName:",Age,Duration
"Row, Column (if applicable)->MaxScaleValue:",61,2

Row\\Column,1,2
60,0.1,0.2
61,0.3,0.4

Table # ,2
"Row, Column (if applicable)->AxisName:",Age,
"Row, Column (if applicable)->MaxScaleValue:",64,

Row\\Column,1,
62,0.5,
63,0.6,
64,1,
"""
GRID = "[x],1,2,Ultimate\n60,0.1,0.2,0.5\n61,0.3,0.4,0.6\n62,,,1\n"


@pytest.mark.parametrize(("text", "settings"), [(EXPORT, {}), (GRID, {"select_by": "issue_age"})])
def test_select_and_ultimate_as_csv(read, text, settings):
    table, _ = read(text, **settings)
    assert at(table, [[60], [61]], range(6)).tolist() == [
        [0.1, 0.2, 0.5, 0.6, 1, 1],
        [0.3, 0.4, 0.6, 1, 1, 1],
    ]


def test_what_is_unclear_or_cut_short_in_a_select_table(read):
    assert "select_by: issue_age" in read(GRID)[1]
    assert "cut short" in read(EXPORT.removesuffix("64,1,\n"))[1]


@pytest.mark.parametrize(
    ("text", "settings", "keys"),
    [
        ("Age,Male,Female\n40,0.9,0.8\n41,0.7,0.125\n", {}, ("Female", 41)),
        ("Life table\n\nx;m;f\n40;900;800\n41;700;125\n", {"per": 1000}, ("f", 41)),
        (
            "age,a,b\n40,9,8\n41,7,1\n",
            {"across": "tariff", "per": 8, "codes": {"tariff": {"b": "B2"}}},
            ("B2", 41),
        ),
        ("age,2024,2025,2026\n40,0.9,0.8,0.7\n41,0.6,0.125,0.5\n", {}, (41, 2025.9)),
        (",0,1,2+\n40,0.9,0.8,0.7\n41,0.6,0.5,0.125\n", {}, (41, 30)),
        ("sex,age,0,1\nF,40,0.9,0.8\nM,40,0.7,0.125\n", {}, ("M", 40, 1)),
        ("x,mx,qx,lx,dx,Lx,ex\n40,0.2,0.1,1000,100,950,9.5\n41,0.3,0.125,900,112,840,8.5\n", {}, (41,)),
        ("age,lx\n40,1000\n41,800\n42,700\n", {"survivors": True}, (41,)),
        ("age,dx,lx,Lx\n40,200,1000,9\n41,100,800,9\n42,1,700,9\n", {"survivors": True}, (41,)),
        ("age,l\n40,6400\n42,4900\n44,1\n", {"survivors": True}, (41,)),
        ("age,q\n40,100 ‰\n41,125 ‰\n", {}, (41,)),
        ("age,q\n108,0.1\n109,0.1\n110+,0.125\n", {}, (119,)),
        ("age,q\n20-24,0.1\n25-29,0.125\n30+,0.2\n", {}, (29.5,)),
        ("memo,q,x\nab,0.125,41\n", {"columns": {"age": "x", "q": "q"}}, (41,)),
        ("sex,age,q\nMale,40,0.1\nTotal,40,0.125\n", {}, ("Total", 40)),
        ("sex,age,q\nMale,40,0.1\nTotal,39,\nTotal,40,0.125\n", {}, ("Total", 40)),
        ("class,q\nA,\nB,0.125\n", {}, ("B",)),
        ("class,q\n1,0.1\n2,0.125\nX,0.3\n", {}, ("2",)),
        ("plan,duration,q\nA,0.5,0.1\nB,1.5,0.125\nC,2.5,0.3\n", {}, ("B", 1.5)),
        ("age,q\n40,0.125\nage,q\n41,0.2\n42,0.3\n", {}, (40,)),
    ],
)
def test_layouts(read, text, settings, keys):
    table, said = read(text, **settings)
    assert table, said
    assert at(table, *keys) == pytest.approx(0.125, rel=1e-14)


def test_bands_end_where_they_say(read):
    table, _ = read("age,q\n20-24,0.1\n30-39,0.2\n")
    np.testing.assert_array_equal(at(table, [24.9, 25, 39.9, 40]), [0.1, np.nan, 0.2, np.nan])


@pytest.mark.parametrize(
    "text", ["age,q\n20-39,0.1\n40,0.2\n", "sex,age,q\nF,39,0.1\nF,40,0.2\nTotal,79,0.3\n"]
)
def test_a_last_single_age_holds_for_one_year(read, text):
    table, _ = read(text)
    np.testing.assert_array_equal(at(table, *["F"] * (len(table.keys) - 1), [40, 41]), [0.2, np.nan])


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("Men\nage,qx\n40,0.1\n41,0.2\nWomen\nage,qy\n40,0.1\n41,0.2\n42,0.3\n", {}, "row 3: this and the"),
        ("Men\nage,q\n40,0.1\nWomen\nage,q\n40,0.1\n41,0.2\n42,0.3\n", {}, "row 3 has the same key"),
        (
            "x,qx,lx,qx,lx\n40,0.1,10,0.2,10\n41,0.1,9,0.2,8\n",
            {"survivors": True},
            "2 columns have this name",
        ),
        (GRID.replace("1,2,U", "1,5,U"), {"select_by": "age"}, "do not follow one another"),
        ("sex,age,q\nF,40,0.1\nF,41,0.2\nTotal,1196,0.9\n", {}, "nor are these the totals"),
    ],
)
def test_no_part_of_a_table_is_taken_for_the_whole(read, text, settings, words):
    table, said = read(text, **settings)
    assert table is None
    assert words in said


def test_the_soas_csv_as_a_spreadsheet_saves_it(read):
    table, said = read("sep=,\n" + EXPORT.replace("Table Name:", "TABLE\u00a0NAME: "))
    assert at(table, 61, 1) == 0.4, said


def test_survivors_that_rise(read):
    assert (
        "the survivors rise, or are negative, after age 41"
        in read("age,l\n40,9\n41,8\n42,9\n", survivors=True)[1]
    )


@pytest.mark.parametrize("column", [1000 * QX["q"], 1e5 * (1 - QX["q"]).groupby(QX["sex"]).cumprod()])
def test_rates_per_mille_and_survivors_are_not_taken_for_probabilities(tmp_path, refusal_of, column):
    """Not even for the young, whose rates per mille are below 1."""
    path = company(tmp_path, POLICIES.splitlines()[0] + "\n1,term,F,2020-01-01,2024-01-01,5,1,1,1\n")
    QX.assign(q=column).to_csv(tmp_path / "qx.csv", index=False)
    assert "add per: 1000 for rates per mille, per: 100 for per cent, or survivors: true" in refusal_of(path)


def test_a_gap_in_the_ages(tmp_path, refusal_of, summary_of):
    def close_file(**settings):
        path = company(tmp_path, tables__qx={"file": "qx.csv"} | settings)
        QX[QX["age"] != 47].to_csv(tmp_path / "qx.csv", index=False)
        return path

    assert "table 'qx' has no value for sex F, age 47" in refusal_of(close_file())
    assert "no row for age 47" in " ".join(read_close_file(close_file()).notes)
    assert summary_of(close_file(bands=True))["policies"]["valued"] == 3


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}])
def test_a_table_that_ends_with_certain_death_needs_no_later_rows(tmp_path, refusal_of, clock):
    def close_file(age):
        product = life({"pension": benefit(frequency=1)}, **clock)
        path = company(
            tmp_path,
            f"policy_id,product,sex,age\n1,term,F,{age}\n",
            products__term=product,
            curve={"flat": 0},
        )
        ends = np.where(QX["sex"] == "F", 100, 105)
        QX.assign(q=QX["q"].mask(QX["age"] == ends, 1))[QX["age"] <= ends].to_csv(
            tmp_path / "qx.csv", index=False
        )
        return path

    assert "has no value for age 106: it ends with q = 1" in refusal_of(close_file(106))
    exact = np.cumprod([1, *(1 - qx("F", age) for age in range(90, 100))]).sum()
    assert thiele.close(close_file(90), tmp_path / "out").summary["best_estimate"] == pytest.approx(
        exact, rel=1e-6
    )


@with_data
def test_lifelibs_workbooks_unchanged(tmp_path):
    """BasicTerm_ME from its four workbooks, against lifelib's own present values."""
    folder = DATA / "basicterm_me"
    content = Document.read(Path(__file__).parents[1] / "benchmarks" / "basic_term.yaml").content
    columns = {
        "product": "'term'",
        "count": "policy_count",
        "years": "policy_term",
        "policy_time": "duration_mth / 12",
    }
    columns["age"] = "age_at_entry + duration_mth / 12"
    columns["monthly_premium"] = "floor(100 * sum_assured * rate(age_at_entry, policy_term) + 0.5) / 100"
    spots = pd.read_excel(folder / "disc_rate_ann.xlsx")["zero_spot"].to_numpy()
    content |= {
        "policies": {"file": str(folder / "model_point_table.xlsx"), "columns": columns},
        "tables": {
            name: {"file": str(folder / f"{file}_table.xlsx")}
            for name, file in [("mort", "mort"), ("rate", "premium")]
        },
    }
    path = company(tmp_path, **{f"close__{key}": entry for key, entry in content.items()})
    months = np.arange(1, 12 * 30)
    pd.DataFrame({"maturity": months / 12, "spot": spots[months // 12]}).to_csv(
        tmp_path / "curve.csv", index=False
    )
    found, peer = thiele.close(path, tmp_path / "out").policies, pd.read_csv(folder / "lifelib_pv.csv")
    np.testing.assert_allclose(found["best_estimate"], -peer.iloc[:, -1], rtol=1e-8, atol=1e-4)

    curve = {"file": str(folder / "disc_rate_ann.xlsx"), "columns": {"maturity": "year", "spot": "zero_spot"}}
    assert read_close_file(company(tmp_path, curve=curve)).model.curve.spots[9] == spots[10]
    savings = DATA / "portfolios" / "lifelib_savings"
    assert at(load(savings / "surr_charge_table.xlsx")[0], "type_2", 1.5) == 0.07
    loads, _ = load(
        savings / "product_spec_table.xlsx", columns={"spec": "spec_id", "load": "load_prem_rate"}
    )
    assert at(loads, "C") == 0.1
