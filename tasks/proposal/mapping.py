"""The `policies` entry of a proposed close file."""

import datetime
import re
from collections import Counter
from dataclasses import dataclass, field

from thiele.tasks.ingest.document import shipped
from thiele.tasks.ingest.files.cells import BLANK_WORDS
from thiele.tasks.ingest.files.date_cells import ORDERS, is_count, read_date
from thiele.tasks.ingest.files.mapping import ROW_NUMBER
from thiele.tasks.ingest.states import FREE_FACTOR
from thiele.tasks.proposal.extract import Extract, bare
from thiele.tasks.proposal.yaml_text import comment, inline, scalar
from thiele.valuation.model.labels import spelling

_AS_THEY_COME = ("product", "state", "sex", "birth_date", "issue_date", "count", "sum_assured")
_ONE_PRODUCT = "'policy'"
_DEFAULTS = {
    "policy_id": ("an id of each row's own", "its number serves and a repeated row goes unnoticed"),
    "product": ("the product", "all rows have the same"),
    "state": ("the state", "every row is in force"),
    "count": ("a number of policies", "each row is one"),
}
_MEANINGFUL = (
    "state",
    "age",
    "issue_age",
    "policy_time",
    "duration",
    "count",
    "birth_date",
    "issue_date",
    FREE_FACTOR,
)


@dataclass
class Mapping:
    extract: Extract
    day: datetime.date
    to_confirm: list[str]
    columns: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        found, header = self.extract.found, self.extract.header
        self.columns["policy_id"] = header("policy_id") if "policy_id" in found else ROW_NUMBER
        self.columns |= {name: header(name) for name in _AS_THEY_COME if name in found}
        self.columns.setdefault("product", _ONE_PRODUCT)
        self._times()
        self._first_of("years", years="{}", term_months="{} / 12")
        if "years" not in self.columns and {"issue_date", "maturity_date"} <= found.keys():
            self.columns["years"] = (
                f"years_between({self._name('issue_date')}, {self._name('maturity_date')})"
            )
        for amount in ("premium", "annuity"):
            self._first_of(amount, **{amount: "{}", f"monthly_{amount}": "12 * {}"})
            if amount in found and not re.search("annu[ae]l|year|ja[ah]r", bare(header(amount))):
                self.to_confirm.append(f"{header(amount)} is taken as the {amount} of a year")
        self._confirm_columns()

    def _confirm_columns(self) -> None:
        """A header's name is only a hint: Lives may count the insured of one policy, and Term be months."""
        found, header = self.extract.found, self.extract.header
        guessed = [
            f"{entry} as {name}"
            for name, entry in self.columns.items()
            if bare(entry) != bare(name) and entry not in (ROW_NUMBER, _ONE_PRODUCT)
        ]
        if guessed:
            self.to_confirm.append(f"the columns are taken by their names: {'; '.join(guessed)}")
        if "years" in found and not re.search("year|jahr", bare(header("years"))):
            self.to_confirm.append(f"{header('years')} is taken as the whole term in years, from the issue")
        self.to_confirm += [
            f"no column seems to give {what}, so {default}"
            for name, (what, default) in _DEFAULTS.items()
            if name not in found
        ]

    def _name(self, name: str) -> str:
        """In a formula."""
        header = " ".join(self.extract.header(name).split())
        return header if re.fullmatch(r"[^\W\d][\w.]*", header) else f"[{header}]"

    def _first_of(self, column: str, **formulas: str) -> None:
        for name, formula in formulas.items():
            if name in self.extract.found and column not in self.columns:
                header = self.extract.header(name) if formula == "{}" else self._name(name)
                self.columns[column] = formula.format(header)

    def _times(self) -> None:
        found = self.extract.found
        if "issue_date" in found:
            since = f"years_between({self._name('issue_date')}, valuation_date)"
        else:
            self._first_of("policy_time", months_in_force="{} / 12", policy_time="{}")
            since = self.columns.get("policy_time", "")
            if "months_in_force" not in found and since:
                self.to_confirm.append(f"{since} is taken as the years since the issue")
                since = self._name("policy_time")
        if not since:
            self.to_confirm.append("no column seems to give the issue, so every policy counts as new")
        if "birth_date" not in found:
            self._first_of(
                "age",
                age="{}",
                issue_age="{}" + f" + {since.replace('{', '{{').replace('}', '}}')}" * bool(since),
            )
            self.to_confirm.append(
                f"the exact age at the valuation date is taken as {self.columns['age']}"
                if "age" in self.columns
                else "no column seems to give the age: add birth_date or age to policies.columns"
            )

    def _codes(self, name: str) -> dict[str, str]:
        meant = {
            text: code for code, texts in shipped("headers.yaml")["codes"][name].items() for text in texts
        }
        texts = self.extract.codes.get(name, Counter())
        codes = {text: meant[bare(text)] for text in sorted(texts) if bare(text) in meant}
        if name == "sex" and {"h", "m"} <= set(map(bare, codes)):  # hombre and mujer
            codes |= {text: "F" for text in codes if bare(text) == "m"}
        if unknown := [text for text in texts if text not in codes]:
            self.to_confirm.append(f"say under policies.codes.{name} what {', '.join(unknown[:9])} stand for")
        if any(spelling(text) != spelling(code) for text, code in codes.items()):
            self.to_confirm.append(
                f"the {name} " + " and ".join(f"{a} is taken as {b}" for a, b in codes.items())
            )
        return {text: code for text, code in codes.items() if text.casefold() != code.casefold()}

    def _settings(self) -> list[str]:
        extract, lines = self.extract, []
        dates = [text for name in extract.found if name.endswith("_date") for text in extract.texts(name)]
        plain = [
            text for text in dates if text not in BLANK_WORDS and not any(read_date(text, o) for o in ORDERS)
        ]
        if any(map(is_count, plain)):
            lines.append("dates: excel")
            self.to_confirm.append("numbers in the columns of dates are taken as Excel's count of days")
        elif any(read_date(text, order, 1930) for text in plain for order in ORDERS):
            first = {
                extract.header(name): self.day.year - back
                for name, back in {"birth_date": 99, "issue_date": 95, "maturity_date": 5}.items()
                if name in extract.found
            }
            lines.append(
                "century_from: {" + ", ".join(f"{scalar(h)}: {year}" for h, year in first.items()) + "}"
            )
            spans = ", ".join(f"{year} to {year + 99} in {header}" for header, year in first.items())
            self.to_confirm.append(f"years of two digits are taken to lie from {spans}")
        words = {text for name in extract.found if name != "policy_id" for text in extract.texts(name)}
        if blanks := [word for word in BLANK_WORDS if word in words]:
            lines.append("blank: [" + ", ".join(f"'{word}'" for word in blanks) + "]")
            self.to_confirm.append(f"a cell with {' or '.join(blanks)} is taken as blank, in every column")
        return lines

    def lines(self) -> list[str]:
        """Under `policies`, after the file."""
        extract, lines = self.extract, self._settings()
        taken = {
            extract.found[name] for name in extract.found if extract.header(name) in self.columns.values()
        }
        lines.append("columns:                    # a header, a formula of headers, or a \"'text'\"")
        lines += [f"  {name}: {scalar(entry)}" for name, entry in self.columns.items()]
        for column in (c for c in _MEANINGFUL if c in extract.headers and c not in {*self.columns, *taken}):
            lines.append(f"  {column}: null          # not what Thiele means by this name")
        if others := [
            header for column, header in extract.headers.items() if column not in extract.found.values()
        ]:
            lines.append(f"  # Not recognised, but formulas can use them: {comment(', '.join(others))}")
        if codes := {name: own for name in ("sex", "state") if (own := self._codes(name))}:
            lines += ["codes:", *(f"  {name}: {inline(own)}" for name, own in codes.items())]
        return lines
