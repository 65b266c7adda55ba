"""Users' names as YAML, so that they stay text."""

import json
import re

_TYPED = re.compile(r"(?i)true|false|null|yes|no|on|off|y|n")


def scalar(text: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w ./-]*\w|[^\W\d]", text) and not _TYPED.fullmatch(text)
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def inline(entries: dict[str, str]) -> str:
    return "{" + ", ".join(f"{scalar(key)}: {scalar(text)}" for key, text in entries.items()) + "}"


def comment(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
