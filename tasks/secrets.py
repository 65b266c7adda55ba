"""Secrets come from the environment. This keeps them out of whatever a close prints or stores."""

import os
import re
from urllib.parse import unquote

_NAME = re.compile(
    r"SECRET|PASSW|TOKEN|AUTH_STRING|CREDENTIAL|CONNECTION_STRING|(^|_)KEY($|_)", re.IGNORECASE
)
_PASSWORD = re.compile(r"(?<=://)([^/:@\s]*:)([^\s/]+)(?=@)")
_TOKEN = re.compile(
    r"([?&;][\w-]*(?:sig|token|secret|password|pwd|key|credential)[\w-]*=)([^&;\s]+)", re.IGNORECASE
)
_SHORTEST = 6  # a shorter value would be found in any text
HIDDEN = "***"


def has_secret(address: str) -> bool:
    return bool(_PASSWORD.search(address) or _TOKEN.search(address))


def _secrets() -> list[str]:
    found = set()
    for name, value in os.environ.items():
        if _NAME.search(name) and not os.path.isabs(value):  # noqa: PTH117 (a key's file is no secret)
            found |= {value, value.partition(":")[2]}
        for pattern in (_PASSWORD, _TOKEN) if "://" in value else ():
            found |= {form for match in pattern.finditer(value) for form in (match[2], unquote(match[2]))}
    return sorted((secret for secret in found if len(secret) >= _SHORTEST), key=len, reverse=True)


def redacted(text: str) -> str:
    for secret in _secrets():
        text = text.replace(secret, HIDDEN)
    return _TOKEN.sub(rf"\1{HIDDEN}", _PASSWORD.sub(rf"\1{HIDDEN}", text))
