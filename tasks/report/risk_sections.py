"""The sections of the report for the analyses of systematic risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.charts import Canvas, Chart
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.report.heat_map import heat_map
from thiele.tasks.report.parts import by_cohort, with_total
from thiele.valuation.close.survey import PORTFOLIO_NAME
from thiele.valuation.model.analyses import BiometricNoise, InterestNoise
from thiele.valuation.model.model import Model
from thiele.valuation.risk.analysis import INTEREST
from thiele.valuation.risk.safe_side import COLUMNS

_MOST_LEAST_MIXES = 200  # rows
_MOST_MIXES = 6  # charts
_PARTS = {
    "unsystematic": "Unsystematic",
    "financial": "Financial",
    "biometric": "Biometric",
    "basis": "Basis",
    "total": "Total",
}
_APPROACHES = {
    COLUMNS["III"]: "approach III",
    COLUMNS["sum_at_risk"]: "sum at risk",
    COLUMNS["sum_at_risk_2"]: "sum at risk, twice",
    COLUMNS["II"]: "approach II",
    COLUMNS["I"]: "approach I",
}
_MEASURES = {
    "r1": "R1",
    "r2": "R2",
    "r3": "R3",
    "r4": "R4",
    "coupled_in_policy": "Coupled in each policy",
    "coupled": "Coupled across policies",
}


def _noise_text(noise: BiometricNoise | InterestNoise) -> str:
    if isinstance(noise, BiometricNoise):
        kind = f"{'Additive' if noise.additive else 'Relative'} on {', '.join(noise.rates)}"
    else:
        kind = f"{'CIR' if noise.cir else 'Vasicek'} on interest, speed {noise.speed:g}"
        kind += f", from {noise.start:g} to {noise.mean:g}" * noise.cir
        kind += f", weight {noise.weight:g}" * (noise.weight != 1)
    return f"{kind}, volatility {noise.volatility:g}"


class RiskSections:
    def __init__(
        self, model: Model, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money
    ) -> None:
        self._model, self._analyses = model, model.analyses
        self._summary, self._tables, self._money = summary, tables, money

    def all(self) -> list[Section]:
        writers = {
            "sensitivities": self._gradients,
            "variance": self._variance,
            "simulation": self._simulation,
            "worst_case": self._worst_case,
            "netting": self._netting,
        }
        return [write() for key, write in writers.items() if key in self._summary]

    def _amount(self, amount: float) -> str:
        return Money.fitting(self._money.currency, 20 * abs(amount))(amount)

    def _bars(
        self, title: str, amounts: Mapping[str, float], colours: Mapping[str, str] | None = None
    ) -> Chart:
        money = Money.fitting(self._money.currency, 5 * max(map(abs, amounts.values())))
        bars = [(n, 0.0, x / money.divisor, (colours or {}).get(n, charts.RISE)) for n, x in amounts.items()]
        return charts.columns(title, money.unit, bars)

    def _gradients(self) -> Section:
        table = self._tables["sensitivities"]
        years = range(1, int(table["year"].to_numpy().max(initial=1)) + 1)
        grid = table.groupby(["driver", "year"])["value"].sum().unstack()
        grid = grid.reindex(index=list(self._summary["sensitivities"]), columns=years).fillna(0.0)
        changes = [f"{d} + 0.01 points" if d == INTEREST else f"{d} + 1%" for d in grid.index]
        grid = grid.mul(np.where(grid.index == INTEREST, 1e-4, 1e-2), axis=0).set_axis(changes)
        felt = np.flatnonzero(grid.abs().max() > 1e-4 * grid.abs().to_numpy().max(initial=0))
        if not len(felt):
            return Section("Gradients", "No assumption moves the best estimate.")
        shown, largest = grid.iloc[:, : felt[-1] + 1], grid.abs().idxmax(axis=1)
        summed = {
            "Change": changes,
            "In all years": grid.sum(axis=1).to_numpy(),
            "Year that matters most": largest.to_numpy(dtype=int),
            "In that year": grid.to_numpy()[np.arange(len(grid)), largest.to_numpy(dtype=int) - 1],
        }
        rounded = pd.DataFrame(summed).round(0)
        text = (
            "How much the best estimate rises if one assumption is higher during one year: the force of "
            "interest by a basis point, or a rate's force by 1% of itself. Red is a loss and blue a gain. "
            f"These amounts are in {self._money.currency}, before reinsurance, and to first order."
        )
        title = "Change in the best estimate"
        chart = heat_map(
            title, self._money.currency, changes, "Year", years[: shown.shape[1]], shown.to_numpy()
        )
        whole = rounded.astype({"In all years": int, "In that year": int})
        return Section("Gradients", text, {"": chart}, [Table("Gradients", whole)])

    def _variance(self) -> Section:
        table, figures, request = self._tables["variance"], self._summary["variance"], self._analyses.variance
        assert request
        parts = table[table["noise"] == ""].pivot(index="cohort", columns="part", values="std_dev")
        parts = parts.loc[table["cohort"].unique(), list(_PARTS)].rename(columns=_PARTS)
        cohorts, more = by_cohort("Variance by cohort", parts.reset_index(names="Cohort"), "variance.parquet")
        noises = table[(table["noise"] != "") & (table["cohort"] == PORTFOLIO_NAME)]
        models = [
            _noise_text(request.noises[n]) if n in request.noises else "The basis's own"
            for n in noises["noise"]
        ]
        listed = {"Noise": noises["noise"], "Model": models, "Standard deviation": noises["std_dev"]}
        text = (
            "The present value of all payments to the end of the run-off, before reinsurance, has a standard "
            f"deviation of {self._amount(figures['total'])}. Of the variance, "
            f"{(figures['unsystematic'] / (figures['total'] or 1)) ** 2:.1%} is unsystematic, and shrinks "
            "beside the rest as the portfolio grows. The rest is due to the basis, which is common to all. "
            f"It is linearised, rests on the noise models below, and takes no account of assets.{more}"
        )
        amounts = {name: figures[key] for key, name in _PARTS.items() if key != "basis"}
        chart = self._bars("Standard deviation", amounts, {"Total": charts.TOTAL})
        tables = [Table("Noises", pd.DataFrame(listed)), cohorts]
        return Section("Variance by source", text, {"Standard deviation": chart}, tables)

    def _simulation(self) -> Section:
        summary, figures = self._summary, self._summary["simulation"]
        life = summary.get("reinsurance", {}).get("scr_life_gross", summary["scr"]["life"])["total"]
        charges = {"biometric": {"Life SCR, gross": life, "Health SCR": summary["scr"]["health"]["total"]}}
        if market := summary["scr"].get("market"):
            charges["financial"] = {"Interest SCR": max(market["interest_up"], market["interest_down"])}
        amounts: dict[str, float] = {}
        for part in ("biometric", "financial"):
            amounts[f"{_PARTS[part]}\nrun-off quantile"] = figures[part]["quantile"]
            amounts |= {f"{name}\none year": x for name, x in charges.get(part, {}).items() if x}
        rows = [{"part": _PARTS[part], **figures[part]} for part in ("financial", "biometric", "basis")]
        names = ["Noise on", "Mean", "Standard deviation", "Run-off 99.5% quantile", "Its standard error"]
        text = (
            f"The rise in the best estimate over {figures['paths']:,} simulated bases. Its 99.5% quantile is "
            "a run-off figure: each path lasts until the last payment. It is not a one-year figure, and no "
            "capital requirement. The standard formula's charges beside it are for one year; they also "
            "cover lapses, expenses and catastrophes, and that for interest is net of the assets."
        )
        text += " Each path takes the mean over the basis's scenarios." * (
            len(self._model.basis.scenarios) > 1
        )
        colours = {name: charts.FALL for name in amounts if name.endswith("one year")}
        chart = self._bars("Run-off quantile and standard formula", amounts, colours)
        table = Table("Run-off quantile", pd.DataFrame(rows).set_axis(names, axis=1))
        return Section("Run-off quantile", text, {"": chart}, [table])

    def _worst_case(self) -> Section:
        figures, request = self._summary["worst_case"], self._analyses.worst_case
        assert request
        names = {key: name for key, name in _APPROACHES.items() if key in figures}
        table = self._tables["worst_case"].groupby("product")[["best_estimate", *names]].sum()
        banded = dict(request.bands).keys()
        idle = [
            name
            for name in table.index
            if not banded & {r.name for r in self._model.rates(self._model.products[name])}
        ]
        table = table.assign(**{key: table[key] - table["best_estimate"] for key in names})
        by_product = table.drop(index=idle).sort_values("worst_case", ascending=False)
        bands = ", ".join(f"{rate} {band.lower:g} to {band.upper:g}" for rate, band in request.bands)
        text = (
            f"With factors on the forces anywhere in their bands ({bands}), the reserve for these products "
            f"is at most {self._money(figures['worst_case'])} before reinsurance. That is approach II, in "
            "which each policy and move has its own worst factor at each time. The chart and the table show "
            "what is added to the best estimate."
        )
        text += " Approach I is a bound only: no life table gives it." * ("I" in request.approaches)
        text += " Approach III bounds changes, so its forces can leave the bands." * (
            "III" in request.approaches
        )
        text += f" No band moves {', '.join(idle)}." * bool(idle)
        amounts = {name: float(table[key].sum()) for key, name in names.items()}
        if len(names) == 1:
            amounts = {
                str(name).replace("_", " "): x for name, x in by_product["worst_case"].head(10).items()
            }
        if idle:
            by_product.loc["(without a band)"] = table.loc[idle].sum()
        headings = {key: f"Added by {name}" for key, name in names.items()} | {
            "best_estimate": "Best estimate"
        }
        shown = with_total(by_product.rename(columns=headings).reset_index(names="Product"))
        drawn = {"": self._bars("Margin of the worst case", amounts)} if amounts else {}
        return Section("Worst case", text, drawn, [Table("Worst case", shown, (len(shown) - 1,))])

    def _netting(self) -> Section:
        figures, request = self._summary["netting"], self._analyses.netting
        assert request
        names = {key: name for key, name in _MEASURES.items() if key in figures}
        frame = self._tables["netting"][["cohort", *names]].rename(columns=names | {"cohort": "Cohort"})
        table, more = by_cohort("Netting", frame, "netting.parquet")
        text = (
            f"The loss with factors from {request.band.lower:g} to {request.band.upper:g} on "
            f"{', '.join(request.rates)}. R1 shocks each contract as a whole, and R2 its death and survival "
            "parts separately. R3 lets the factor change at any time, and R4 bounds each year's change of "
            "the force."
        )
        text += " A coupled factor is shared by the moves, and by the policies." * bool(request.coupling)
        drawn = {"": self._bars("Netting", {name: figures[key] for key, name in names.items()})}
        drawn |= self._coupled_factor() | self._mixes()
        mix = self._tables["mix"]
        least = mix[mix["least"]].head(_MOST_LEAST_MIXES).drop(columns="least")
        least = least.assign(measure=least["measure"].str.upper(), scale=least["scale"].round(4))
        best = Table(
            "Mix of least risk", least.rename(columns=str.capitalize), style=("", "", "number", "money")
        )
        return Section("Netting", text + more, drawn, [table, *[best] * bool(len(mix))])

    def _coupled_factor(self) -> dict[str, Chart]:
        shocks, request = self._tables["coupled_shocks"], self._analyses.netting
        shocks = shocks[shocks["cohort"] == PORTFOLIO_NAME]
        if not (request and request.coupling and len(shocks)):
            return {}
        starts = shocks["start"].to_numpy()
        edges = np.column_stack([starts, starts + 1 / request.coupling.periods]).ravel()
        title, percent = "The portfolio's worst factor", 100 * shocks["factor"].to_numpy().repeat(2)
        canvas = Canvas(
            (920, 220),
            edges[-1] - edges[0],
            np.append(percent, 100 * request.band.upper),
            "% of the best estimate's force",
        )
        canvas.line(edges - edges[0], percent, charts.TOTAL)
        canvas.range_axis("Age" if request.coupling.by_age else "Years from the valuation date", edges[0])
        return {title: Chart(canvas.svg(title))}

    def _mixes(self) -> dict[str, Chart]:
        mix, drawn, colours = self._tables["mix"], {}, charts.palette(["R3", "R4"])
        for cohort in mix["cohort"].unique()[:_MOST_MIXES]:
            own, title = mix[mix["cohort"] == cohort], f"Risk against the mix: {cohort}"
            money, low = Money.fitting(self._money.currency, 20 * own["risk"].max()), own["scale"].min()
            canvas = Canvas(
                (450, 250), own["scale"].max() - low, own["risk"].to_numpy() / money.divisor, money.unit
            )
            for measure, line in own.groupby(own["measure"].str.upper()):
                canvas.line(
                    line["scale"].to_numpy() - low,
                    line["risk"].to_numpy() / money.divisor,
                    colours[str(measure)],
                )
            canvas.range_axis("Scale of the death benefits", low)
            drawn[title] = Chart(canvas.svg(title), colours, small=True)
        return drawn
