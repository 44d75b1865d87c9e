"""JSON that every parser accepts."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_json(content: Any) -> str:
    """Nested mappings, sequences, arrays and numbers as JSON. It has no NaN or infinity, so these become null."""
    return json.dumps(_plain(content), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
