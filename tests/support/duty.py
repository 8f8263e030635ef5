"""The real decision loop, store and sign board, on a clock that the test moves.

Only the broker is left out: messages are handed in, and what is published is kept.
"""

import json

from slopewatch.alerts.signs.board import SignBoard
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, iso, parse_instant
from slopewatch.mqtt.link import Message
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.loop import Loop
from slopewatch.runtime.operations import Operations
from slopewatch.runtime.snapshots import Setup
from slopewatch.settings.files import load_settings
from slopewatch.store import log, quarantine, readings
from slopewatch.store.database import Database
from tests.support.sites import write_deployment

DAY_ONE_S = parse_instant("2030-01-05")


def at(when):
    """`10:15` on the first day, `+3 10:15` three days later, or seconds as they are."""
    if not isinstance(when, str):
        return when
    days, _, clock = when.rpartition(" ")
    hours, minutes = clock.split(":")
    return DAY_ONE_S + int(days or 0) * DAY_S + int(hours) * HOUR_S + int(minutes) * MINUTE_S


class ManualClock:
    def __init__(self, now_s):
        self.now_s = now_s

    def __call__(self):
        return self.now_s


class Duty:
    def __init__(self, folder, *sites, start="00:00", extra=""):
        self.config = write_deployment(folder, *sites, extra=extra)
        self.clock = ManualClock(at(start))
        self.commands = []  # (time, sign, state), as published
        self.acknowledged = []
        self.start()

    def start(self):
        self.settings = settings = load_settings(self.config, {})
        self.site_id = next(iter(settings.sites))
        self.database = Database(settings.deployment.store.path)
        self.loop = Loop(self.clock)
        self._board = SignBoard(settings.sites.values(), self.publish, self._changed, self.clock)
        setup = Setup.of(settings)
        self._engine = Engine(setup, self.database, self, self._board, self, self.clock)
        self.operations = Operations(self.loop, self.database, self.clock, self.wake)
        self.loop.attach(self._engine)
        self.loop.start()
        self.loop.settle()

    def close(self):
        self.loop.stop()
        self._board.close()
        self.database.close()

    def restart(self, when=None):
        self.close()
        self.clock.now_s = at(when or self.clock())
        self.start()

    def reload(self, site_text):
        """Take up new settings for the first site."""
        (self.config.parent / "sites" / "site-0.toml").write_text(site_text, "utf-8")
        self.settings = load_settings(self.config, {})
        self.loop.call(Engine.configure, Setup.of(self.settings))
        self.loop.settle()

    def store_while_stopped(self, rows, until):
        """As `import` does, or a crash just after a commit. Each row is sensor, time and value."""
        self.close()
        with Database(self.database.path) as database, database.write() as db:
            readings.add(db, (Reading(self.site_id, *row) for row in rows))
        self.clock.now_s = at(until)
        self.start()

    @property
    def monitors(self):
        return self._engine._sites.monitors

    def publish(self, topic, payload):
        if topic.endswith("/command"):
            command = json.loads(payload)
            self.commands.append((self.clock(), topic.split("/")[3], command["state"]))
            state = {"id": command["id"], "state": command["state"], "time": iso(self.clock())}
            self.loop.receive(
                Message(topic.replace("/command", "/state"), json.dumps(state).encode())
            )

    def acknowledge(self, *messages):
        self.acknowledged += messages

    def wake(self):
        """Messages stay in the outbox, where tests read them."""

    def tell_unstored(self, events):
        """Nobody is told."""

    def _changed(self, site_id):
        self.loop.post(Engine.refresh, site_id)

    def send(self, topic, payload, retained=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.loop.receive(Message(f"slopewatch/{topic}", payload, retained, qos=1))
        self.loop.settle()

    def reading(self, when, value, sensor, arrives=None, site=None):
        """A reading stamped `when`, which arrives then unless it is late or early."""
        self.clock.now_s = max(self.clock(), at(arrives or when))
        message = {"time": iso(at(when)), "value": value}
        self.send(f"{site or self.site_id}/sensors/{sensor}", message)

    def send_rows(self, sensor, rows):
        """Several readings in one message. Each row is a time and a value."""
        message = [{"time": iso(at(when)), "value": value} for when, value in rows]
        self.send(f"{self.site_id}/sensors/{sensor}", message)

    def rain(self, when, mm, sensor="rain-1", **options):
        self.reading(when, mm, sensor, **options)

    def dry_until(self, when, sensor="rain-1"):
        step_s = self.settings.site(self.site_id).sensor(sensor).interval_s
        while (next_s := (self.clock() // step_s + 1) * step_s) <= at(when):
            self.rain(next_s, 0, sensor)

    def wait_until(self, when):
        """Let time pass, stopping wherever it changes something."""
        while self.clock() < at(when):
            due_s = min(monitor.due_s for monitor in self.monitors.values())
            self.jump_to(min(max(due_s, self.clock() + 1), at(when)))

    def jump_to(self, when):
        self.clock.now_s = at(when)
        self.loop.settle()

    @property
    def status(self):
        return self.loop.snapshot.site(self.site_id).status

    @property
    def level(self):
        return self.status.level

    @property
    def sign(self):
        """What sign-1 was last told to show."""
        return [state for _, sign, state in self.commands if sign == "sign-1"][-1]

    def events(self, *kinds):
        with self.database.read() as db:
            return log.find(db, kinds=kinds, limit=100_000)

    def stored(self, sensor="rain-1"):
        with self.database.read() as db:
            return readings.series(db, self.site_id, sensor)

    def quarantined(self):
        with self.database.read() as db:
            return quarantine.listing(db)[::-1]
