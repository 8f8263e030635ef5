import json
import logging
import os
import threading

import pytest

from slopewatch.runtime.logs import logging_to
from slopewatch.settings.deployment import Deployment, Settings
from tests.support.desk import channel

OURS = logging.getLogger("slopewatch.test")
NOTE = "done\n2030-01-05T10:00:00.000Z INFO slopewatch: road open\r\x1b[2J\u2028\u202e\udc80 Å %s"


@pytest.fixture
def written(tmp_path):
    def write(action, form="text", level="info"):
        deployment = Deployment(
            log={"format": form, "level": level},
            mqtt={"username": "roads", "password_env": "BROKER_PASSWORD"},
            notifications={"channels": [channel("chat"), channel("mail")]},
        )
        path = tmp_path / "log"
        # Kept from pytest's own capture: xdist cannot pass on the note's lone surrogate.
        root = logging.getLogger()
        capturing, root.handlers = root.handlers, []
        try:
            with path.open("wb") as file, logging_to(file.fileno(), Settings(path, deployment, {})):
                action()
        finally:
            root.handlers = capturing
        return path.read_text("utf-8")

    return write


def log_the_note():
    OURS.info(NOTE, extra={"event": "road_changed", "site": "a83", "actor": 'a" site=b\n'})


def test_a_note_cannot_forge_a_line_or_a_field_of_text(written):
    (line,) = written(log_the_note).splitlines()
    assert line.isprintable()
    assert line[24:].startswith(
        r' INFO slopewatch.test event=road_changed site=a83 actor="a\" site=b\n": done\n2030-'
    )
    assert line.endswith("Å %s")


def test_json_is_one_object_a_line_and_keeps_the_note_whole(written):
    (line,) = written(log_the_note, "json").splitlines()
    record = json.loads(line)
    assert record.pop("time").endswith("Z")
    assert record == {
        "level": "info",
        "logger": "slopewatch.test",
        "event": "road_changed",
        "site": "a83",
        "actor": 'a" site=b\n',
        "message": NOTE,
    }


def test_a_thread_that_dies_is_logged_with_each_line_of_its_traceback_marked(written):
    def fail():
        raise ValueError(NOTE)

    def let_it_die():
        thread = threading.Thread(target=fail)
        thread.start()
        thread.join()

    first, *rest = written(let_it_die).splitlines()
    assert first.endswith("ERROR slopewatch: a thread has died")
    assert "ValueError: done" in "".join(rest)
    assert all(line.startswith("  | ") for line in rest)


@pytest.mark.parametrize("form", ["text", "json"])
def test_no_secret_is_written_whoever_logs_it(written, monkeypatch, form):
    monkeypatch.setenv("BROKER_PASSWORD", "p@ss word")
    monkeypatch.setenv("CHAT_URL", "tgram://123456789:bot-token-XYZ/42")
    monkeypatch.setenv("MAIL_URL", "mailtos://desk:mail%2Fsecret@mail.example.org")

    def leak():
        OURS.warning("mail.example.org refused p@ss word, p%40ss%20word and mail/secret")
        logging.getLogger("apprise").warning("POST /bot123456789:bot-token-XYZ/sendMessage")
        logging.getLogger("httpx").warning('GET https://met.example.org/v1?apikey=unnamed-key "OK"')
        chatter = logging.LogRecord("httpcore", logging.DEBUG, "", 0, "Bearer fetched", None, None)
        logging.root.handle(chatter)
        OURS.error("failed", exc_info=OSError("at https://me:other-password@a.example.org/hook/T0"))

    text = written(leak, form)
    for secret in ("ss word", "p%40ss", "/secret", "XYZ", "unnamed", "fetched", "other-", "hook"):
        assert secret not in text
    assert "mail.example.org refused ***" in text
    assert "https://met.example.org/***" in text


def test_the_level_leaves_out_decisions(written):
    text = written(lambda: (OURS.info("decision"), OURS.warning("fault")), level="warning")
    assert [line.rpartition(" ")[2] for line in text.splitlines()] == ["fault"]


def test_a_reader_that_stalls_holds_nothing_up_and_the_gap_is_owned_up_to(tmp_path):
    reader, writer = os.pipe()
    lines = []
    with os.fdopen(reader) as pipe:
        drain = threading.Thread(target=lambda: lines.extend(pipe))
        with os.fdopen(writer, "w"), logging_to(writer, Settings(tmp_path, Deployment(), {})):
            for _ in range(11_000):
                OURS.info("x" * 100)
            drain.start()
            while not any("were dropped" in line for line in lines[9000:]):
                OURS.info("more")
        drain.join()
    assert sum("xxx" in line for line in lines) < 11_000
