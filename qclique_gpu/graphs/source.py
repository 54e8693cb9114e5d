"""A file's bytes and its text, within limits: gzip, byte-order marks, code pages and line ends."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO
from unicodedata import normalize

from qclique_gpu.errors import GraphFormatError, LimitError
from qclique_gpu.graphs.table import Reading, fault
from qclique_gpu.limits import describe_size

#: The limit on a file, before decompression and after.
MOST_BYTES = 2**28
#: Past `_SUSPECT_BYTES`, no real graph expands more than this.
MOST_EXPANSION = 200
_SUSPECT_BYTES = 2**23
_CHUNK = 2**20
_PREVIEW = 2**16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"\xd0\xcf\x11\xe0": "Excel"}
_CONTROLS = bytes([*range(9), *range(14, 32)])


def read_bytes(path: str | os.PathLike[str], preview: Callable[[bytes], None]) -> bytes:
    """The content, decompressed. `preview` gets the beginning of a large file, and may refuse it early."""
    if path == "-":
        data = _read_within_limit(sys.stdin.buffer)
    else:
        _require_size(Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            data = _read_within_limit(file)
    if data.startswith(b"\x1f\x8b"):
        return _gunzip(data, preview)
    if len(data) > _CHUNK:
        preview(data[:_PREVIEW])
    return data


def _read_within_limit(stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while content.write(stream.read(_CHUNK)):
        _require_size(content.tell())
    return content.getvalue()


def _require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise LimitError(f"the file is larger than the limit of {describe_size(MOST_BYTES)}")


def require_expansion(packed: int, unpacked: int) -> None:
    if unpacked > MOST_BYTES:
        raise LimitError(f"the file decompresses to more than the limit of {describe_size(MOST_BYTES)}")
    if unpacked > max(_SUSPECT_BYTES, MOST_EXPANSION * packed):
        raise LimitError(
            f"the file decompresses to more than the limit of {MOST_EXPANSION} times its size; "
            "if you trust it, decompress it first"
        )


def _gunzip(data: bytes, preview: Callable[[bytes], None]) -> bytes:
    try:
        # Measure first, keeping nothing, so that a bomb costs no memory.
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK):
                if stream.tell() == _CHUNK:
                    preview(chunk[:_PREVIEW])
                require_expansion(len(data), stream.tell())
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise GraphFormatError(f"the gzip data is damaged or truncated ({error})") from None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 8:
            return encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", head)
    # A declaration that is legible as ASCII cannot be true if it names a wide encoding.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def decode(data: bytes, reading: Reading) -> str:
    for magic, kind in _FOREIGN.items():
        if data.startswith(magic):
            raise fault(1, f"this is {kind} data; save or unpack it as plain text or gzip")
    encoding = reading.encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise GraphFormatError(f"the encoding {encoding!r} is unknown; name another with --encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        # Windows-1252 would garble a UTF-8 file that has only a stray byte.
        lenient = data.decode("utf-8", "replace")
        if encoding or len(lenient) - len(lenient.encode("ascii", "ignore")) >= 2 * lenient.count("\ufffd"):
            problem = f"the text is not valid {encoding or 'UTF-8'}; name its encoding with --encoding"
            raise fault(line, problem) from None
        text = data.decode("cp1252", "surrogateescape")
        text = re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)
        reading.warn(f"line {line} is not UTF-8, so the file was read as Windows-1252; --encoding names another")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    plain = text.encode("utf-8", "replace")
    if len(plain.translate(None, _CONTROLS)) < len(plain):
        line = plain.count(b"\n", 0, min(plain.find(byte) % (len(plain) + 1) for byte in _CONTROLS)) + 1
        raise fault(line, "this is binary data, not a graph in a text format")
    if not text or text.isspace():
        raise fault(1, "the file is empty")
    # An accent may be one character or two, even within a file.
    return normalize("NFC", text)
