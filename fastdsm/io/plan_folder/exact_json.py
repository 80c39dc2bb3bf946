"""Standard JSON that also keeps what JSON lacks: inf, NaN, tuples and keys that are not text.

Each of those becomes an object with a single key that starts with a dollar sign.
"""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from fastdsm.errors import InputError

_TAGS = {"$float": float, "$tuple": tuple, "$pairs": dict}


def dumps(content: dict[str, Any]) -> bytes:
    return json.dumps(_encoded(content, "plan"), indent=1, allow_nan=False).encode() + b"\n"


def loads(text: bytes) -> Any:
    return json.loads(text, object_hook=_decoded)


def _encoded(value: Any, where: str) -> Any:
    if isinstance(value, np.bool_ | np.integer | np.floating):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": ("-" if math.copysign(1, value) < 0 else "") + repr(abs(value))}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        items = [_encoded(item, f"{where}[{n}]") for n, item in enumerate(value)]
        return items if isinstance(value, list) else {"$tuple": items}
    if isinstance(value, dict):
        if all(isinstance(key, str) and key not in _TAGS for key in value):
            return {key: _encoded(item, f"{where}.{key}") for key, item in value.items()}
        return {"$pairs": _encoded([list(pair) for pair in value.items()], where)}
    raise InputError(
        f"{where} is a {type(value).__name__}, which a plan folder cannot hold; "
        "convert it to text, numbers, lists or dicts."
    )


def _decoded(content: dict[str, Any]) -> Any:
    for tag, kind in _TAGS.items():
        if tag in content:
            return kind(content[tag])
    return content
