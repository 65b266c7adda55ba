"""A close file as plain values, checked against its schema, with the line of every key."""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from thiele.tasks.ingest.text_sheet import detect_encoding
from thiele.tasks.problems import BadInput, InputProblem, choose_from, shown

Place = tuple[str | int, ...]

MAX_VALUES = 1_000_000
"""How many values a close file may have, with its aliases written out."""

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


@functools.cache
def shipped(name: str) -> Any:
    """A YAML file from Thiele's own data."""
    return yaml.load((resources.files("thiele.data") / name).read_text("utf-8"), _Loader)


def schema() -> dict[str, Any]:
    """The shape of a close file, as a JSON Schema."""
    shape = shipped("close.schema.yaml")
    return {
        **shape,
        "$defs": {"curve": shipped("curve.schema.yaml"), "bonus": shipped("bonus.schema.yaml")},
        "properties": shape["properties"]
        | shipped("solvency.schema.yaml")
        | {key: shipped(f"{key}.schema.yaml") for key in ("analyses", "market")},
    }


class Document:
    def __init__(self, name: str, content: Any = None) -> None:
        self.name = name
        self.content = content
        self.problems: list[InputProblem] = []
        self._lines: dict[Place, int] = {}
        self._faulty: set[Place] = set()
        self._values = 0

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls(path.name)

        def refusal(found: str, fix: str, line: int | None = None) -> BadInput:
            return BadInput([InputProblem(file=path.name, row=line, key="", found=found, fix=fix)])

        try:
            encoding = detect_encoding(path)
            if encoding is None:
                raise refusal(
                    "the file is not text", "Name the close file, which is YAML, not a file of policies."
                )
            node = yaml.compose(path.read_text(encoding), yaml.SafeLoader)
            document.content = None if node is None else document._value(node, ())
        except yaml.YAMLError as error:
            mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
            fix = (
                "Check the indentation (spaces, no tabs) and brackets here and just above; put formulas in "
                "quotes."
            )
            raise refusal(f"this is not valid YAML: {problem}", fix, mark and mark.line + 1) from None
        except RecursionError:
            raise refusal(
                "the file nests too deeply or is too large", "Look for an alias that refers to itself."
            ) from None
        return document

    def _value(self, node: yaml.Node, place: Place) -> Any:
        """Only decimal numbers, true, false and null are typed: `no`, `010` and `1e-3` hold no surprise."""
        self._values += 1
        if self._values > MAX_VALUES:
            raise RecursionError
        self._lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*place, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        text: str = node.value
        if getattr(node, "style", None):
            return text
        if _NUMBER.fullmatch(text) and not re.match("0[0-9]", text) and math.isfinite(float(text)):
            return int(text) if text.lstrip("+-").isdigit() else float(text)
        return _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = key_node.value if isinstance(key_node, yaml.ScalarNode) else "(not a name)"
            self._lines[*place, key] = key_node.start_mark.line + 1
            parents = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
            if key == "<<" and all(isinstance(parent, yaml.MappingNode) for parent in parents):
                for parent in parents:
                    merged = self._value(parent, place) | merged
                continue
            if key in mapping:
                self.fault((*place, key), f"{key!r} is given twice", "Remove or rename one of them.")
            mapping[key] = self._value(value_node, (*place, key))
        return merged | mapping

    def line_of(self, place: Place) -> int | None:
        return next(
            (self._lines[place[:i]] for i in range(len(place), 0, -1) if place[:i] in self._lines), None
        )

    def fault(self, place: Place, found: str, fix: str) -> None:
        line = self.line_of(place)
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place)
        self.problems.append(InputProblem(file=self.name, row=line, key=key, found=found, fix=fix))
        self._faulty.update(place[:i] for i in range(len(place) + 1))

    def is_among(self, place: Place, name: str, known: Sequence[str], what: str) -> bool:
        """If not, that is a fault, unless nothing is known because of another."""
        if known and name not in known:
            self.fault(place, f"{name!r} is not {what}", choose_from(name, known))
        return name in known

    def is_sound(self, *place: str | int) -> bool:
        """Whether nothing at or under a place has a fault."""
        return place not in self._faulty

    def get(self, *place: str | int, default: Any = None) -> Any:
        """The value at a place; `default` if it is missing or has a fault."""
        value = self._raw(place)
        return default if value is None or not self.is_sound(*place) else value

    def has(self, *place: str | int) -> bool:
        return self._raw(place) is not None

    def entries(self, *place: str | int) -> list[str]:
        """The keys of the mapping at a place, faulty ones included."""
        value = self._raw(place)
        return list(value) if isinstance(value, dict) else []

    def _raw(self, place: Place) -> Any:
        value = self.content
        for part in place:
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def check_shape(self, shape: dict[str, Any] | None = None) -> None:
        """Against that of a close file, unless another is given."""
        for error in jsonschema.Draft202012Validator(shape or schema()).iter_errors(self.content):
            for place, found, fix in _faults(error):
                self.fault(place, found, fix)
        self.problems = list(dict.fromkeys(self.problems))
        for place, number in _numbers(self.content, ()):
            if not math.isfinite(number):
                self.fault(place, f"{number} is not a finite number", "Give one.")


def _numbers(value: Any, place: Place) -> Iterator[tuple[Place, float]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, (*place, key))
    elif isinstance(value, float):
        yield place, value


def _faults(error: Any) -> Iterator[tuple[Place, str, str]]:
    place, shape = tuple(error.absolute_path), error.schema
    if error.validator == "additionalProperties":
        known = list(shape["properties"])
        for key in (key for key in error.instance if key not in known):
            if error.instance[key] is None and re.search(r"[()]|^[0-9]", key):
                yield (
                    place,
                    f"a comma cuts a value short before {key!r}",
                    "Put a formula in quotes; write decimals with a point.",
                )
            else:
                yield (*place, key), f"{key!r} is not a known key", choose_from(key, known)
    elif error.validator == "required":
        for key in (key for key in error.validator_value if key not in error.instance):
            yield (*place, key), "the key is missing", f"Give {shape['properties'][key]['description']}."
    else:
        found = (
            "the value is empty" if error.instance is None else f"{shown(error.instance)} is not allowed here"
        )
        yield place, found, f"Give {shape['description']}."
