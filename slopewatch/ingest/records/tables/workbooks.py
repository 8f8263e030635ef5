"""The sheets of a workbook as rows of text, so that they are read like any other table."""

import io
import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.tables.text import MAX_FILE_BYTES

MAX_SHEET_CELLS = 20_000_000

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CELL_COLUMN = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)\d+["'][^<>]*(?<!/)>""")
_CELL_ROW = re.compile(rb"""\br\s*=\s*["'][A-Za-z]+(\d{1,12})["'][^<>]*(?<!/)>""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(data: bytes, *, fill_merged: bool = False) -> dict[str, list[list[str]]]:
    """`fill_merged` is not for readings: rain merged over three rows fell only once."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        has_clock = False
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _refuse_vast(archive)
                has_clock = _dates_show_a_clock(archive)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = {}
            for name in book.sheet_names:
                sheet = book.get_sheet_by_name(name)
                cells = sheet.to_python(skip_empty_area=False)
                rows = sheets[name] = [[_text(cell, has_clock) for cell in row] for row in cells]
                for (top, left), (bottom, _) in (fill_merged and sheet.merged_cell_ranges) or ():
                    # Down only, so that a title across the table stays one cell.
                    for row in filter(any, rows[top + 1 : bottom + 1]):
                        row[left : left + 1] = rows[top][left : left + 1]
            return sheets
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ) as error:
        raise InputError(
            f"this is not a workbook that can be opened ({str(error)[:100]}); "
            "save it again as xlsx or CSV, without a password"
        ) from None


def _refuse_vast(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that would fill memory: by unpacking, or by one cell far from the rest."""
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        limit = MAX_FILE_BYTES // 1_000_000
        raise InputError(f"a workbook may unpack to {limit} MB at most; save it as CSV")
    for name in archive.namelist():
        if not name.endswith(".xml"):
            continue
        xml = archive.read(name)
        letters = max(set(_CELL_COLUMN.findall(xml)), key=lambda x: (len(x), x), default=b"")
        columns = sum((c - 64) * 26**i for i, c in enumerate(letters.upper()[:9][::-1]))
        if columns * max(map(int, _CELL_ROW.findall(xml)), default=0) > MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet may span {MAX_SHEET_CELLS:,} cells at most; "
                "delete stray cells far from the table, or save it as CSV"
            )


def _dates_show_a_clock(archive: zipfile.ZipFile) -> bool:
    """Whether date formats show the hour: only that tells midnight from a date with no time."""
    if "xl/styles.xml" not in archive.namelist():
        return False
    styles = archive.read("xl/styles.xml").decode(errors="replace")
    # Formats 14 to 17 and 22 are built in: four kinds of date, and a date with a time.
    codes = {"14": "d", "15": "d", "16": "d", "17": "d", "22": "d h"}
    for tag in re.findall(r"<numFmt [^<>]*>", styles):
        keys = dict(re.findall(r'(\w+)="([^"]*)"', tag[:500]))
        codes[keys.get("numFmtId", "")] = re.sub(
            r"\[[^]]*]", "", keys.get("formatCode", "").lower()
        )
    used = re.findall(
        r'numFmtId="(\d+)"', styles.partition("<cellXfs")[2].partition("</cellXfs")[0]
    )
    dated = [codes[key] for key in used if "d" in codes.get(key, "")]
    return bool(dated) and all("h" in code for code in dated)


def _text(cell: object, has_clock: bool) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from being taken for a number with a thousands mark.
        text = f"{cell:.15g}"
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second) + timedelta(
            microseconds=cell.microsecond
        )
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        # Times filled down a column drift by a few milliseconds.
        near = cell + timedelta(milliseconds=20)
        return str(near.replace(microsecond=0) if near.microsecond <= 40_000 else cell)
    if isinstance(cell, date) and has_clock:
        return f"{cell} 00:00:00"
    return str(cell).strip()
