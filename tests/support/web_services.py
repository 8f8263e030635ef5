"""A local stand-in for the outside services, and the real polling wired to it."""

import json
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from apscheduler.schedulers.background import BackgroundScheduler

from slopewatch.domain.errors import StoreError
from slopewatch.domain.times import iso, parse_instant
from slopewatch.runtime.jobs.polling import schedule_polls
from slopewatch.settings.files import load_settings
from slopewatch.store import readings
from tests.support.sites import CLIMATE, site_text, write_deployment


@dataclass
class Answer:
    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    stalls: str | None = None  # "silent" never answers; "trickle" never finishes


@dataclass
class Asked:
    path: str
    query: dict
    headers: object
    body: bytes


class WebService(ThreadingHTTPServer):
    """Replies with `answer`: an Answer, a JSON body, or a function of the request giving either."""

    daemon_threads = False

    def __init__(self, answer=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answer, self.asked, self.closing = answer, [], threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,)).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address, server = urlsplit(self.path), self.server
        query = dict(parse_qsl(address.query, keep_blank_values=True))
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.asked.append(asked := Asked(address.path, query, self.headers, sent))
        answer = server.answer(asked) if callable(server.answer) else server.answer
        answer = answer if isinstance(answer, Answer) else Answer(answer)
        if answer.stalls == "silent":
            server.closing.wait()
            return
        body = answer.body if isinstance(answer.body, bytes) else json.dumps(answer.body).encode()
        try:
            self.send_response_only(answer.status)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
            while answer.stalls and not server.closing.wait(0.02):
                self.wfile.write(b" ")
        except ConnectionError:
            pass

    do_POST = do_GET  # noqa: N815


def kiwis(rows):
    """Answers as KiWIS does, from a dict of time in seconds to value."""

    def answer(asked):
        from_s, to_s = (parse_instant(asked.query[end]) for end in ("from", "to"))
        data = [[iso(t), value, 254] for t, value in sorted(rows.items()) if from_s <= t <= to_s]
        return [{"rows": str(len(data)), "columns": "Timestamp,Value,Quality Code", "data": data}]

    return answer


class Desk:
    """An `ReadingSink` that stores readings for real, and keeps the rest to be looked at."""

    def __init__(self, database):
        self.database, self.store_problem = database, None
        self.rejections, self.forecasts, self.faults = [], {}, {}

    def commit(self, batch, rejections=()):
        """With a `store_problem`, only the first reading is stored before the failure."""
        with self.database.write() as db:
            new = readings.add(db, batch[:1] if self.store_problem else batch)
        if self.store_problem:
            raise StoreError(self.store_problem)
        self.rejections += rejections
        return len(new)

    def set_forecast(self, site_id, forecast):
        self.forecasts[site_id] = forecast

    def report(self, subject, problem, site_id=None):
        key = f"{site_id}: {subject}" if site_id else subject
        if problem:
            self.faults[key] = problem
        else:
            self.faults.pop(key, None)

    def series(self, site_id="a83", sensor_id="rain-1"):
        with self.database.read() as db:
            return readings.series(db, site_id, sensor_id)


def source_table(table, **keys):
    return f"[{table}.source]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items())


def site_with(*tables, site_id="a83"):
    return site_text(CLIMATE, *tables, site_id=site_id)


class Polling(Desk):
    """The jobs that `schedule_polls` makes, run by hand on a clock that the test moves."""

    def __init__(self, folder, database, now):
        super().__init__(database)
        self.folder, self.now_s = folder, parse_instant(now)

    def start(self, *sites):
        return self.start_with(load_settings(write_deployment(self.folder, *sites)))

    def start_with(self, settings):
        """Also a restart: only what is in the database is carried over."""
        self.settings, self.scheduler = settings, BackgroundScheduler(timezone="UTC")
        schedule_polls(self.scheduler, settings, self.database, self, lambda: self.now_s)
        return self.wait(0)

    def wait(self, minutes):
        self.now_s += minutes * 60
        for job in self.scheduler.get_jobs():
            job.func()
        return self
