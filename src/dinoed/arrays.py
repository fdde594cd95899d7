"""Array type aliases, and content digests for cache keys."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.intp]


def digest(*parts: Any) -> str:
    """Sixteen hex digits that identify arrays, bytes and JSON values."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype.str}{part.shape}".encode())
            part = np.ascontiguousarray(part).tobytes()
        elif not isinstance(part, bytes):
            part = json.dumps(part, sort_keys=True).encode()
        state.update(hashlib.sha256(part).digest())
    return state.hexdigest()[:16]


def even_slices(count: int, most: int) -> list[slice]:
    """Slices of about one length, none longer than `most`. Several come in an even number, which suits two cores."""
    parts = -(-count // max(most, 1))
    parts = min(parts + parts % 2, count) if parts > 1 else 1
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
