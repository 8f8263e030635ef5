"""The process's log, on standard error: one record a line, as text or JSON, and no secret."""

import json
import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue
from urllib.parse import quote, quote_plus, unquote

from slopewatch.domain.times import to_datetime
from slopewatch.runtime.checks import unset_secrets
from slopewatch.settings.deployment import Settings

_FIELDS = ("event", "site", "actor")
_MOST_WAITING = 10_000
_FLUSH_WAIT_S = 2.0
_HIDDEN = "***"
# Anything shorter would blot out ordinary words and numbers.
_SHORTEST_SECRET, _SHORTEST_PART = 4, 8
_CREDENTIALS = re.compile(r"(?<=://)[^\s/]+(?=@)")
_PATH = re.compile(r"(://[^\s/?'\"]+[/?])[^\s'\"]+")


class RedactingFormatter(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._as_json = settings.deployment.log.format == "json"
        named = unset_secrets(settings, environment={})
        forms = {form for name in named for form in _forms(os.environ.get(name, "").strip())}
        self._secrets = sorted(forms, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        time = to_datetime(record.created).isoformat(timespec="milliseconds")[:-6] + "Z"
        fields = {key: str(value) for key in _FIELDS if (value := getattr(record, key, None))}
        message = self._safe(record.getMessage(), whole_addresses=_is_ours(record))
        trace = ""
        if record.exc_info:
            trace = self._safe(self.formatException(record.exc_info), whole_addresses=False)
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
            tail = {"message": message} | ({"traceback": trace} if trace else {})
            return json.dumps(head | fields | tail)
        named = "".join(f" {key}={_quoted(value)}" for key, value in fields.items())
        lines = [f"{time} {record.levelname} {record.name}{named}: {message}"]
        lines += [f"  | {line}" for line in trace.splitlines()]
        return "\n".join(map(_printable, lines))

    def _safe(self, text: str, whole_addresses: bool) -> str:
        """Hide secrets. A library's address may hold a token unknown to us, so hide its path."""
        for secret in self._secrets:
            text = text.replace(secret, _HIDDEN)
        text = _CREDENTIALS.sub(_HIDDEN, text)
        return text if whole_addresses else _PATH.sub(rf"\1{_HIDDEN}", text)


class ProcessLog(logging.Handler):
    """Writes on its own thread: a log collector that stops reading must not stop a warning."""

    def __init__(self, settings: Settings, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: Queue[str | None] = Queue(_MOST_WAITING)
        self._dropped = 0
        self.addFilter(lambda record: _is_ours(record) or record.levelno >= logging.WARNING)
        self.follow(settings)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def follow(self, settings: Settings) -> None:
        self.setFormatter(RedactingFormatter(settings))
        self.setLevel(settings.deployment.log.level.upper())

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                words = f"{self._dropped} log records were dropped, as nothing was reading them"
                gap = logging.LogRecord(__name__, logging.WARNING, "", 0, words, None, None)
                self._lines.put_nowait(self.format(gap))
                self._dropped = 0
            self._lines.put_nowait(self.format(record))
        except (Full, TypeError, ValueError):  # the last two: arguments that do not fit a message
            self._dropped += 1

    def close(self) -> None:
        with suppress(Full):
            self._lines.put(None, timeout=_FLUSH_WAIT_S)
            self._thread.join(_FLUSH_WAIT_S)
        super().close()

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode()
            with suppress(OSError):  # a full disk or a closed pipe
                while data:
                    data = data[os.write(self._descriptor, data) :]


@contextmanager
def logging_to(descriptor: int, settings: Settings) -> Iterator[ProcessLog]:
    """Send all logs, Python warnings and threads' uncaught exceptions to one file descriptor."""
    handler, ours = ProcessLog(settings, descriptor), logging.getLogger("slopewatch")
    hook, level = threading.excepthook, ours.level
    threading.excepthook = lambda died: ours.error("a thread has died", exc_info=died.exc_value)
    logging.captureWarnings(True)
    ours.setLevel(logging.INFO)
    logging.root.addHandler(handler)
    try:
        yield handler
    finally:
        logging.root.removeHandler(handler)
        ours.setLevel(level)
        logging.captureWarnings(False)
        threading.excepthook = hook
        handler.close()


def _is_ours(record: logging.LogRecord) -> bool:
    return record.name.partition(".")[0] == "slopewatch"


def _forms(secret: str) -> set[str]:
    """Each way a secret may be quoted. For an address, also each long part except its host."""
    parts = {secret} if len(secret) >= _SHORTEST_SECRET else set()
    if rest := secret.partition("://")[2]:
        rest = re.sub(r"(^|@)[\w-]+(\.[\w-]+)+(?=[:/?]|$)", "@", rest, count=1)
        parts |= {part for part in re.split("[/:@?&=]", rest) if len(part) >= _SHORTEST_PART}
    return {form for p in parts for form in (p, unquote(p), quote(p, safe=""), quote_plus(p))}


def _quoted(value: str) -> str:
    return value if re.fullmatch(r"[\w.@-]+", value) else json.dumps(value, ensure_ascii=False)


def _printable(text: str) -> str:
    """Line breaks, terminal codes and changes of writing direction are spelt out."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
