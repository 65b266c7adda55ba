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

from thiele.tasks.ingest.files.encoding import as_text
from thiele.tasks.ingest.files.source import File
from thiele.tasks.problems import BadInput, InputProblem, choose_from, shown

Place = tuple[str | int, ...]

MAX_BYTES = 2 << 20
MAX_VALUES, MAX_CHARACTERS, MAX_NESTING = 200_000, 20 << 20, 40
"""What a close file may have, with its aliases written out."""

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


@functools.cache
def shipped(name: str) -> Any:
    """A YAML file from Thiele's own data."""
    return yaml.load((resources.files("thiele.data") / name).read_text("utf-8"), _Loader)


def with_file_keys(shape: Any) -> Any:
    """The schema with the keys for reading a file in each entry that says `reads`."""
    if not isinstance(shape, dict):
        return shape
    whole = {key: with_file_keys(part) for key, part in shape.items() if key != "reads"}
    if "reads" in shape:
        whole["properties"] = shipped("file.schema.yaml") | whole.get("properties", {})
    if shape.get("reads") == "files":
        whole |= {
            "type": [*whole["type"], "array"],
            "minItems": 1,
            "uniqueItems": True,
            "items": whole.copy(),
        }
    return whole


def schema() -> dict[str, Any]:
    """The shape of a close file, as a JSON Schema."""
    shape = shipped("close.schema.yaml")
    parts = {
        "$defs": {"curve": shipped("curve.schema.yaml"), "bonus": shipped("bonus.schema.yaml")},
        "properties": shape["properties"]
        | shipped("solvency.schema.yaml")
        | {key: shipped(f"{key}.schema.yaml") for key in ("analyses", "market")},
    }
    return dict(with_file_keys(shape | parts))


class _TooLarge(Exception):
    pass


def _check_size(text: str) -> None:
    """By the parser's events, which expands no alias and needs no recursion."""
    anchors: dict[str, tuple[int, int, int]] = {}  # the values, characters and levels of each
    open_nodes: list[tuple[str | None, int, int, list[int]]] = []
    values = characters = 0
    for event in yaml.parse(text, _Loader):
        anchor, deepest = getattr(event, "anchor", None), len(open_nodes)
        if isinstance(event, yaml.CollectionStartEvent):
            anchors.pop(anchor or "", None)
            open_nodes.append((anchor, values, characters, [deepest + 1]))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, first, start, (deepest,) = open_nodes.pop()
            anchors[anchor or ""] = (values - first, characters - start, deepest - len(open_nodes))
        elif isinstance(event, yaml.ScalarEvent):
            anchors[anchor or ""] = (1, len(event.value), 0)
            values, characters = values + 1, characters + len(event.value)
        elif isinstance(event, yaml.AliasEvent):
            within = any(anchor == node[0] for node in open_nodes)
            more = anchors.get(anchor or "", (MAX_VALUES * within, 0, 0))
            values, characters, deepest = values + more[0], characters + more[1], deepest + more[2]
        for node in open_nodes[-1:]:
            node[3][0] = max(node[3][0], deepest)
        if values > MAX_VALUES or characters > MAX_CHARACTERS or deepest > MAX_NESTING:
            raise _TooLarge(event.start_mark and event.start_mark.line + 1)


def _unique_items(validator: Any, wanted: bool, instance: Any, shape: Any) -> Iterator[Exception]:
    """The library's own check compares every pair of mappings."""
    if wanted and isinstance(instance, list):
        items = [repr(item) if isinstance(item, dict | list) else item for item in instance]
        if len(set(items)) < len(items):
            yield jsonschema.ValidationError("the items are not all different")


_extend: Any = jsonschema.validators.extend
_Validator = _extend(jsonschema.Draft202012Validator, {"uniqueItems": _unique_items})


class Document:
    def __init__(self, name: str, content: Any = None) -> None:
        self.name = name
        self.content = content
        self.problems: list[InputProblem] = []
        self._lines: dict[Place, int] = {}
        self._faulty: set[Place] = set()

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls(path.name)

        def refusal(found: str, fix: str, line: int | None = None) -> BadInput:
            return BadInput([InputProblem(file=path.name, row=line, key="", found=found, fix=fix)])

        try:
            text = as_text(File.at(path, path.name)).read(MAX_BYTES).replace("\u00a0", " ")
            _check_size(text)
            node = yaml.compose(text, yaml.SafeLoader)
            document.content = None if node is None else document._value(node, ())
        except yaml.YAMLError as error:
            mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
            fix = (
                "Check the indentation (spaces, no tabs) and brackets here and just above; put formulas in "
                "quotes."
            )
            raise refusal(f"this is not valid YAML: {problem}", fix, mark and mark.line + 1) from None
        except _TooLarge as error:
            found = (
                f"the file nests too deeply or is too large: with its aliases written out, it may have "
                f"{MAX_VALUES:,} values on {MAX_NESTING} levels"
            )
            raise refusal(
                found, "Look for aliases within aliases, or one that refers to itself.", *error.args
            ) from None
        return document

    def _value(self, node: yaml.Node, place: Place) -> Any:
        """Only decimals, 3%, true, false and null are typed: `no`, `010` and `1e-3` hold no surprise."""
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
        if share := re.fullmatch(r"([-+]?[0-9]{1,9}(\.[0-9]+)?) ?%", text):
            return float(f"{share[1]}e-2")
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

    def problem(self, place: Place, found: str, fix: str) -> InputProblem:
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place)
        return InputProblem(file=self.name, row=self.line_of(place), key=key, found=found, fix=fix)

    def fault(self, place: Place, found: str, fix: str) -> None:
        self.problems.append(self.problem(place, found, fix))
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
        for error in _Validator(shape or schema()).iter_errors(self.content):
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
