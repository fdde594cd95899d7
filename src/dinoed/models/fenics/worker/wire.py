"""Messages between dinoed and the worker: a mark, a length, then JSON and plain arrays. Never pickles."""

from __future__ import annotations

import io
import json
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

MARK = b"\x00dinoed1"


class GarbledError(Exception):
    """Its argument is the bytes that came in place of a message."""


def encode(message: dict[str, Any]) -> bytes:
    arrays = {key: value for key, value in message.items() if isinstance(value, np.ndarray)}
    body = io.BytesIO()
    header = {"arrays": list(arrays), "values": {key: message[key] for key in message if key not in arrays}}
    body.write(json.dumps(header).encode() + b"\n")
    for array in arrays.values():
        np.lib.format.write_array(body, array, allow_pickle=False)
    return MARK + struct.pack("<Q", body.tell()) + body.getvalue()


def decode(read: Callable[[int], bytes]) -> dict[str, Any]:
    """Read one message. `read(n)` returns n bytes or raises EOFError."""
    for at in range(len(MARK)):  # byte by byte, so that a short piece of rubbish is noticed without waiting for more
        byte = read(1)
        if byte != MARK[at : at + 1]:
            raise GarbledError(byte)
    body = io.BytesIO(read(struct.unpack("<Q", read(8))[0]))
    try:
        header = json.loads(body.readline())
        return {**header["values"], **{key: np.lib.format.read_array(body) for key in header["arrays"]}}
    except (ValueError, KeyError, TypeError, EOFError) as error:
        raise GarbledError(body.getvalue()[:80]) from error
