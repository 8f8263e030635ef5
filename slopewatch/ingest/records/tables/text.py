"""From a path to bytes, and from bytes to lines, within the limits on a file."""

import codecs
import re
import stat
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.options import UnsettledError

MAX_FILE_BYTES = 200_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 2_000
MAX_LINE_CHARACTERS = 100_000

_SAMPLE_BYTES = 8192
# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TABLES = {
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"%PDF": "a PDF; export the table as CSV",
    b'"TOB': "a binary Campbell table; convert it to TOA5 with CardConvert",
    b"SQLite format": "a database; export the table as CSV",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: Path, most_bytes: int | None = None) -> bytes:
    most_bytes = most_bytes or MAX_FILE_BYTES
    try:
        found = path.stat()
        if stat.S_ISDIR(found.st_mode):
            raise InputError("this is a folder, not a file")
        if found.st_size <= most_bytes:
            with path.open("rb") as file:
                # A pipe has no size until it has been read.
                data = file.read() if found.st_size else file.read(most_bytes + 1)
            if len(data) <= most_bytes:
                return data
    except OSError as error:
        raise InputError(error.strerror or "it cannot be read") from None
    raise InputError(f"a file may hold {most_bytes // 1_000_000} MB at most; split it")


def decode_lines(data: bytes, encoding: str | None, notes: list[str]) -> list[str]:
    """The file's lines. The last is empty unless the file stops in mid-line."""
    for start, what in _NOT_TABLES.items():
        if data.startswith(start):
            raise InputError(f"this is {what}")
    text = _decode(data, encoding, notes)
    if len(_CONTROL.findall(text, 0, _SAMPLE_BYTES)) > 20 + min(len(text), _SAMPLE_BYTES) / 50:
        raise InputError("this is not text or a workbook; export the table as CSV")
    for stray in "\0\x1a\ufeff\u200b\u200e\u200f":
        text = text.replace(stray, "")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"a file may hold {MAX_ROWS:,} rows at most; split it")
    return text.split("\n")


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if named := marked or encoding or _unmarked_utf16(data[:_SAMPLE_BYTES]):
        try:
            return data.decode(named, "replace")
        except (LookupError, ValueError):
            cause = f"there is no text encoding {named!r}"
            raise UnsettledError(cause, "encoding", "with one such as cp1252") from None
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    if not damaged or len(text) - len(text.encode("ascii", "ignore")) > 4 * damaged:
        return text
    guess = _code_page(data)
    notes.append(f"not UTF-8, so read as {guess}; give --encoding if names look wrong")
    return data.decode(guess, "replace")


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Digits are the same in every code page, so a wrong guess can only garble names."""
    sample = data[:_SAMPLE_BYTES]
    # Western text has its accents one or two at a time; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}|[\x80-\xff].[\x80-\xff].[\x80-\xff]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    usual = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "big5", "cp949"]
    best = from_bytes(words, cp_isolation=usual).best()
    return best.encoding if best else "cp1252"
