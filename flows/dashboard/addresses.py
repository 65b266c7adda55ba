"""The dashboard's own addresses. Names go in the query, where a slash or a `..` means nothing."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlencode


class Refusal(Exception):
    """A request that has no page."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Link:
    """A cell of a table."""

    text: str
    address: str


def address(route: str, **query: object) -> str:
    return f"/{route}?{urlencode(query, safe='/', errors='surrogateescape')}"


def query_of(encoded: bytes) -> dict[str, str]:
    """Only a folder's name may be other than UTF-8."""
    pairs = parse_qsl(encoded.decode(errors="replace"), keep_blank_values=True, errors="surrogateescape")
    return {key: text if key == "folder" else text.encode(errors="replace").decode() for key, text in pairs}
