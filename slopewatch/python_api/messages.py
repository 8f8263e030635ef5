"""Notes and errors are written for the command line. This rewords them for Python callers."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from slopewatch.domain.errors import InputError

_FLAG = re.compile(r"(?<![^ (])--([a-z][a-z-]+)(?: (counter|end|\d\d-\d\d)\b)?")
_RENAMED = {"from": "start", "tip": "tip_mm", "interval": "interval_minutes"}


def reworded(text: str) -> str:
    """`give --mode counter` becomes `give mode="counter"`, and a Series has rows, not lines."""

    def keyword(flag: re.Match[str]) -> str:
        name = _RENAMED.get(flag[1], flag[1].replace("-", "_"))
        return f'{name}="{flag[2]}"' if flag[2] else f"{name}="

    text = text.replace("--sensor ID=FILE", "sensors={id: record}")
    if re.match(r"the (\S+ Series|list of events):", text):
        text = re.sub(r"\bline(?=s? \d)", "row", text).replace("the file", "the Series")
    return _FLAG.sub(keyword, text).replace("`slopewatch calibrate`", "calibrate_rain")


def logged(notes: Iterable[str]) -> list[str]:
    """Unless logging is set up otherwise, Python shows these on standard error."""
    notes = list(map(reworded, notes))
    for note in notes:
        logging.getLogger("slopewatch").warning(note)
    return notes


@contextmanager
def errors_reworded() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (reworded(str(error)),)
        raise
