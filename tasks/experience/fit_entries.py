"""The fits of a study file, checked against what the study counts."""

import re

from thiele.tasks.ingest.document import Document, Place
from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.problems import shown
from thiele.valuation.experience.credibility import Prior
from thiele.valuation.experience.exposure import FIGURES
from thiele.valuation.experience.fit import Fit, numbers_of, texts_of
from thiele.valuation.experience.priors import Gamma, PhaseType
from thiele.valuation.experience.study import CLOCKS, Study, clocks_of
from thiele.valuation.model.formula import Formula, Reserve, uses
from thiele.valuation.model.parser import FUNCTIONS, FormulaError, parse

RESERVED = (*CLOCKS, *FIGURES, "cohort", "move", "rate", "source", "target", "state", "force", "factor")
"""Names that mean something else in the results, or that change from one spell to the next."""

_PHASES = 3


def read_fits(document: Document, study: Study) -> list[Fit]:
    """Faults are reported to the document."""
    return [_fit(document, study, name) for name in document.entries("fits")]


def _fit(document: Document, study: Study, name: str) -> Fit:
    place, entry = ("fits", name), document.get("fits", name)
    if name in FUNCTIONS or not re.fullmatch(r"[a-z][a-z0-9_]{0,60}", name):
        fix = "Use small letters, digits and underscores, beginning with a letter, and no function's name."
        document.fault(place, f"{name!r} cannot name a table and a file", fix)
    rates = (entry["rate"],) if isinstance(entry["rate"], str) else tuple(entry["rate"])
    known = list(dict.fromkeys(rate for rate, _, _ in study.moves))
    for rate in rates:
        is_known = document.is_among((*place, "rate"), rate, known, "a transition's rate")
        if is_known and entry.get("relative") and rate not in study.basis.rates:
            fix = "Give it under bases.best_estimate.rates, or remove relative."
            document.fault((*place, "relative"), f"nothing is expected of {rate!r}", fix)
    factors = tuple(
        dict.fromkeys([*["rate"] * (len(rates) > 1), *map(column_name, entry.get("factors", ()))])
    )
    for factor in factors:
        if factor in CLOCKS and factor not in study.split:
            document.fault((*place, "factors"), f"the time is not split by {factor}", "List it under split.")
        elif factor not in (*CLOCKS, "rate"):
            _check_column(document, (*place, "factors"), factor)
    read = {
        text: _term(document, (*place, "terms", i), study, text)
        for i, text in enumerate(entry.get("terms", ()))
    }
    terms = {text: term for text, term in read.items() if term}
    tabled = [
        *factors,
        *(c for term in terms.values() if not numbers_of(term) for c in clocks_of(term, study.year)),
    ]
    ranges = {clock: (ends[0], ends[1]) for clock, ends in entry.get("range", {}).items()}
    for clock, (low, high) in ranges.items():
        if clock not in CLOCKS or clock not in tabled or low > high:
            fix = "Give the lowest and then the highest value of a clock that a term or a factor uses."
            document.fault((*place, "range", clock), "this is no range of the table", fix)
    group = column_name(entry["credibility"]["group"]) if "credibility" in entry else None
    if group:
        _check_column(document, (*place, "credibility", "group"), group)
        if group in factors:
            found = f"{group!r} is a factor too, so the groups' own factors are not identified"
            document.fault((*place, "credibility", "group"), found, "Remove it from factors.")
    prior = _prior(document, (*place, "credibility")) if group else None
    return Fit(name, rates, terms, factors, entry.get("relative", False), group, prior, ranges)


def _check_column(document: Document, place: Place, name: str) -> None:
    if name in RESERVED or not name.isidentifier():
        fix = "Give the column another name, of letters, digits and underscores, under histories.columns."
        document.fault(place, f"{name!r} cannot be a policy column in a fit", fix)


def _term(document: Document, place: Place, study: Study, text: str) -> Formula | None:
    try:
        term = parse(text, {}, study.year)
    except FormulaError as error:
        document.fault(place, f"in {shown(text)}, {error.found}", error.fix)
        return None
    clocks, numbers = clocks_of(term, study.year), numbers_of(term)
    if "t" in clocks or uses(term, Reserve):
        fix = "Use age, policy_time, year, duration and the policy's columns."
        document.fault(place, "a term cannot read t or the reserve", fix)
    for clock in clocks:
        if clock != "t" and not (clock in study.split and study.split[clock].width):
            fix = (
                f"A term is read in the middle of each band. Write {clock}: 1, or another width, under split."
            )
            document.fault(place, f"the time is not split by {clock} into bands of one width", fix)
    for name in (*numbers, *(name for name in texts_of(term) if name != "rate" or numbers)):
        _check_column(document, place, name)
    return term


def _prior(document: Document, place: Place) -> Prior:
    if document.get(*place, "prior") == "phase_type":
        return PhaseType.in_series(int(document.get(*place, "phases", default=_PHASES)))
    if document.has(*place, "phases"):
        document.fault(
            (*place, "phases"), "a gamma prior has no phases", "Add prior: phase_type, or remove it."
        )
    return Gamma(1.0)
