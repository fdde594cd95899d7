"""The data arrays of VTK's XML files: text, base64 or raw; inline or appended; compressed or not."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.meshes.raw import read_xml
from dinoed.files.opening import read_text
from dinoed.memory import available_memory

_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")
_DECOMPRESSORS: dict[str, Callable] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class _Bytes:
    """Reads raw bytes from front to back."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data = data
        self._position = position

    def read(self, count: int) -> bytes:
        self._position += count
        if self._position > len(self._data):
            raise ValueError("an array is cut short")
        return self._data[self._position - count : self._position]


class _Base64(_Bytes):
    """The same for base64. Some writers encode an array's header apart from its values, and some together."""

    _spare = b""

    def read(self, count: int) -> bytes:
        triples = -(-max(count - len(self._spare), 0) // 3)
        decoded = self._spare + base64.b64decode(super().read(4 * triples))
        self._spare = decoded[count:]
        return decoded[:count]


class VtkFile:
    def __init__(self, path: Path) -> None:
        self._data = path.read_bytes()
        if b"<VTKFile" not in self._data:  # an editor saved it as UTF-16
            self._data = read_text(path)[0].encode()
        appended = _APPENDED.search(self._data)
        if appended:  # raw bytes are not XML
            self.root = ElementTree.fromstring(
                self._data[self._data.index(b"<VTKFile") : appended.start()] + b"</VTKFile>"
            )
        else:
            self.root = read_xml(path)
        self._start = appended.end() if appended else len(self._data)
        self._appended = _Bytes if appended and b"raw" in appended[1] else _Base64
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def array(self, element: ElementTree.Element) -> Array:
        """The values of a <DataArray>, in one row."""
        dtype = self._dtype(element.attrib["type"])
        text = " ".join([element.text or "", *(key.tail or "" for key in element)]).strip()
        form = element.get("format", "ascii")
        if form == "appended":
            return np.frombuffer(
                self._unpack(self._appended(self._data, self._start + int(element.attrib["offset"]))), dtype
            )
        if not text:
            return np.empty(0, dtype)
        if form == "ascii":
            return np.fromstring(text, dtype.newbyteorder("="), sep=" ")
        return np.frombuffer(self._unpack(_Base64("".join(text.split()).encode())), dtype)

    def _sizes(self, source: _Bytes, count: int) -> list[int]:
        return np.frombuffer(source.read(count * self._header.itemsize), self._header).tolist()

    def _unpack(self, source: _Bytes) -> bytes:
        if not self._compressor:
            return source.read(*self._sizes(source, 1))
        if self._compressor not in _DECOMPRESSORS:
            raise DinoedError(f"{self._compressor} is not supported. Save the file with ZLib or no compression.")
        blocks, block_size, _ = self._sizes(source, 3)
        if blocks * block_size > available_memory():
            raise DinoedError(f"an array unpacks to {blocks * block_size / 1e9:.1f} GB, more memory than is free.")
        packed = [source.read(size) for size in self._sizes(source, blocks)]
        return b"".join(_DECOMPRESSORS[self._compressor]().decompress(block, block_size) for block in packed)
