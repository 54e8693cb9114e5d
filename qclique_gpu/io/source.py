"""A file's bytes and its text, within limits: decompression, byte-order marks, code pages and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from unicodedata import normalize

from qclique_gpu.errors import GraphFormatError, LimitError, QCliqueError
from qclique_gpu.io.edge_table import ReadContext
from qclique_gpu.io.parsing import parse_error, quoted
from qclique_gpu.limits import describe_size

#: The limit on a file, before decompression and after.
MAX_BYTES = 2**28
#: Past `_SUSPECT_BYTES`, no real graph expands more than this.
MAX_EXPANSION = 200
_SUSPECT_BYTES = 2**23
_CHUNK = 2**20
_PREVIEW = 2**16

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY|\x17rE)": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}
_MAX_LAYERS = 2
#: The files that an archive holds beside its graph.
_EXTRAS = re.compile(r"(^|/)(\.[^/.]|__MACOSX/|(readme|licen[cs]e|citation|thumbs\.db)[^/]*$)|\.(html?|md|pdf)$", re.I)
_MAX_PROBED_MEMBERS = 20
_FOREIGN = {
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xd0\xcf\x11\xe0": "old Excel",
    rb"7z\xbc\xaf": "7z",
    rb"(?s).{257}ustar[\0 ]": "tar",
}
_CONTROLS = bytes([*range(9), *range(14, 32)])


class Content(NamedTuple):
    """A file's bytes, unpacked.

    `name` is that of the file, or of the archive's member that was unpacked. `skipped` names the archive's other
    members, which are prose.
    """

    data: bytes
    name: str
    skipped: tuple[str, ...] = ()

    @property
    def extension(self) -> str:
        return PurePosixPath(re.sub(r"(\.(gz|bz2|xz|zip))+$", "", self.name.lower())).suffix[1:]


def read_content(path: str | os.PathLike[str], preview: Callable[[Content], None]) -> Content:
    """The content, unpacked. `preview` gets the beginning of a large file, and may refuse it early."""
    if path == "-":
        data = _read_within_limit(sys.stdin.buffer)
    else:
        _require_size(Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            data = _read_within_limit(file)
    content = Content(data, os.fspath(path))
    for _ in range(_MAX_LAYERS + 1):
        if (inner := _unpacked(content, len(data), preview)) is None:
            if content.data is data and len(data) > _CHUNK:
                preview(content._replace(data=data[:_PREVIEW]))
            return content
        content = inner
    raise LimitError(f"the file is packed more than the limit of {_MAX_LAYERS} times over")


def _read_within_limit(stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while content.write(stream.read(_CHUNK)):
        _require_size(content.tell())
    return content.getvalue()


def _require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"the file is larger than the limit of {describe_size(MAX_BYTES)}")


def require_expansion(packed: int, unpacked: int) -> None:
    """Refuse a decompression bomb, given the sizes in bytes."""
    if unpacked > MAX_BYTES:
        raise LimitError(f"the file decompresses to more than the limit of {describe_size(MAX_BYTES)}")
    if unpacked > max(_SUSPECT_BYTES, MAX_EXPANSION * packed):
        raise LimitError(
            f"the file decompresses to more than the limit of {MAX_EXPANSION} times its size; "
            "if you trust it, decompress it first"
        )


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn a library's failure on data of this kind into a `GraphFormatError`."""
    try:
        yield
    except QCliqueError:
        raise
    except Exception as error:  # each library fails in many ways
        raise GraphFormatError(f"the {kind} data is damaged or truncated ({error})") from None


def members_within_limits(archive: zipfile.ZipFile, packed: int) -> list[zipfile.ZipInfo]:
    """An archive's members, if their declared sizes are within the limits and none is encrypted.

    `zipfile` stops at a member's declared size, but only stored and deflated members are read in bounded steps.
    """
    members = archive.infolist()
    require_expansion(packed, sum(member.file_size for member in members))
    bounded = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
    if any(member.compress_type not in bounded or member.flag_bits & 1 for member in members):
        raise GraphFormatError("the zip archive is encrypted, or not packed by deflating; unpack it first")
    return members


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """A member's bytes. Reading the declared size, and no more, is what makes the limits binding."""
    with archive.open(member) as stream:
        return stream.read(member.file_size)


def is_workbook(data: bytes) -> bool:
    """Whether the data is an .xlsx file."""
    return data.startswith(_ZIP) and b"xl/workbook.xml" in data


def _unpacked(content: Content, packed: int, preview: Callable[[Content], None]) -> Content | None:
    """What is inside one layer of packing, if there is one. `packed` is the size of the file itself."""
    for magic, (kind, opener) in _STREAMS.items():
        if re.match(magic, content.data):
            # Measure first, keeping nothing, so that a bomb costs no memory.
            with damage_reported(kind), opener(io.BytesIO(content.data)) as stream:
                while chunk := stream.read(_CHUNK):
                    if stream.tell() == _CHUNK:
                        preview(content._replace(data=chunk[:_PREVIEW]))
                    require_expansion(packed, stream.tell())
                stream.seek(0)
                return content._replace(data=stream.read())
    if not content.data.startswith(_ZIP) or content.extension == "npz":
        return None
    with damage_reported("zip"), zipfile.ZipFile(io.BytesIO(content.data)) as archive:
        members = members_within_limits(archive, packed)
        names = [member.filename for member in members]
        if "xl/workbook.xml" in names or (names and all(name.endswith(".npy") for name in names)):
            return None
        if "content.xml" in names and "mimetype" in names:
            raise GraphFormatError("this is an OpenDocument file; save it as .xlsx or CSV")
        files = [member for member in members if not member.is_dir() and not _EXTRAS.search(member.filename)]
        prose = [member for member in files if 1 < len(files) <= _MAX_PROBED_MEMBERS and _is_prose(archive, member)]
        files = [member for member in files if member not in prose] or files
        if len(files) != 1:
            listed = ", ".join(quoted(member.filename) for member in files[:8]) or "none"
            raise GraphFormatError(f"a zip archive must hold one graph, and this one's files are: {listed}; unpack it")
        return Content(read_member(archive, files[0]), files[0].filename, tuple(member.filename for member in prose))


def _is_sentence(line: str) -> bool:
    """Whether a line has four words or more, mostly of letters, and is neither a comment nor a delimited row."""
    words = line.split()
    is_wordy = len(words) >= 4 and 2 * sum(word.rstrip(".,:;").isalpha() for word in words) > len(words)
    return is_wordy and not re.search(r"^([#%]|c )|\S[\t;|]\S|[^\W\d],\S", line) and max(map(len, words)) > 3


def _is_prose(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    """Whether it is a text file that is mostly sentences."""
    if PurePosixPath(member.filename.lower()).suffix not in ("", ".txt", ".text", ".rst", ".info"):
        return False
    with archive.open(member) as stream:
        lines = stream.read(_PREVIEW).decode("latin-1").splitlines()
    return 2 * sum(len(line) for line in lines if _is_sentence(line)) > sum(map(len, lines))


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, the zeros of UTF-16 or an XML declaration shows."""
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 8:
            return encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", head)
    # A declaration that is legible as ASCII cannot be true if it names a wide encoding.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def decode(data: bytes, context: ReadContext) -> str:
    """A file's text, in Unicode's NFC form and with Unix line ends. Binary data is refused."""
    for magic, kind in _FOREIGN.items():
        if re.match(magic, data):
            raise parse_error(1, f"this is {kind} data, which is not read; unpack it, or save it as text or .xlsx")
    encoding = context.encoding or _evident_encoding(data)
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
            raise parse_error(line, problem) from None
        text = data.decode("cp1252", "surrogateescape")
        text = re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)
        context.warn(f"line {line} is not UTF-8, so the file was read as Windows-1252; --encoding names another")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    plain = text.encode("utf-8", "replace")
    if len(plain.translate(None, _CONTROLS)) < len(plain):
        line = plain.count(b"\n", 0, min(plain.find(byte) % (len(plain) + 1) for byte in _CONTROLS)) + 1
        raise parse_error(line, "this is binary data, not a graph in a text format")
    if not text or text.isspace():
        raise parse_error(1, "the file is empty")
    # An accent may be one character or two, even within a file.
    return normalize("NFC", text)
