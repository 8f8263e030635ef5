"""Every sign and barrier of a deployment: commands out, confirmations in."""

import heapq
import itertools
import math
import secrets
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from slopewatch.alerts.signs.device import Device, Sensed
from slopewatch.alerts.signs.drivers.relay import RelayWorker
from slopewatch.alerts.signs.messages import (
    MAX_REPORT_BYTES,
    TEST_ID_PREFIX,
    Report,
    command_payload,
    parse_report,
    sign_topic,
)
from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Rejection
from slopewatch.domain.status import SignStatus, Switch
from slopewatch.domain.times import Clock
from slopewatch.settings.signs import Sign
from slopewatch.settings.site import Site

# Bounds one tick when everything falls due together, as after a reconnection.
MOST_PER_TICK = 2000
_CLOSING_S = 5.0


class SignBoard:
    """Never blocks on a device, and commands none until `want` names it.

    `publish` must be retained and must not block. `on_change` may be called from any thread.
    """

    def __init__(
        self,
        sites: Iterable[Site],
        publish: Callable[[str, bytes], None],
        on_change: Callable[[str], None],
        clock: Clock,
    ) -> None:
        self._publish, self._on_change, self._clock = publish, on_change, clock
        self._lock = threading.RLock()
        self._utc_s, self._now_s = clock(), 0.0
        # Tells this run's commands from an earlier run's, whatever the clock has done.
        self._run = secrets.token_hex(4)
        self._sites: dict[str, dict[str, Device]] = {}
        self._statuses: dict[Device, SignStatus] = {}
        self._workers: dict[Device, RelayWorker] = {}
        self._agenda: list[tuple[float, int, Device]] = []
        self._entries = itertools.count()
        self._changed: set[str] = set()
        self.reconfigure(sites)

    def want(self, site_id: str, wanted: Mapping[str, Switch]) -> None:
        """Command at once each device whose wanted state is new."""
        with self._turn():
            devices = self._sites.get(site_id, {})
            for sign_id, state in wanted.items():
                if (device := devices.get(sign_id)) and device.wanted != state:
                    device.order(state)
                    self._send(device)

    def hear(self, topic: str, payload: bytes, retained: bool) -> Rejection | None:
        """Take a sign's `/state` message, or say why it cannot be used."""
        if not payload:  # only clears a retained message
            return None
        with self._turn():
            try:
                device, report = self._sender(topic), parse_report(payload)
            except InputError as error:
                return Rejection(topic, payload[:MAX_REPORT_BYTES], str(error))
            # A sign that has obeyed a higher number would refuse ours.
            device.sequence = max(device.sequence, report.sequence)
            if not retained and device.wanted:
                self._weigh(device, report)
                self._review(device)
        return None

    def tick(self) -> None:
        """Retry, renew and time out whatever has fallen due. Nothing else feeds a watchdog."""
        with self._turn():
            # Relays are few, and their watchdogs must not wait behind a fleet of MQTT signs.
            due = [device for device in self._workers if device.wake_at_s <= self._now_s]
            while self._agenda and self._agenda[0][0] <= self._now_s and len(due) < MOST_PER_TICK:
                wake_at_s, _, device = heapq.heappop(self._agenda)
                if wake_at_s == device.wake_at_s and device in self._statuses:
                    device.wake_at_s = math.inf
                    due.append(device)
            for device in due:
                (self._send if device.send_at_s <= self._now_s else self._review)(device)

    def reassert(self) -> None:
        """Repeat every MQTT command, those that light a sign first; ticks finish a large fleet."""
        with self._turn():
            commanded = [each for each in self._statuses if each.wanted and not each.sign.relay]
            commanded.sort(key=lambda device: device.wanted == "off")
            for device in commanded[:MOST_PER_TICK]:
                self._send(device)
            for device in commanded[MOST_PER_TICK:]:
                device.send_at_s = -2.0 if device.wanted == "on" else -1.0
                self._schedule(device)

    def statuses(self, site_id: str) -> list[SignStatus]:
        with self._lock:
            return [self._statuses[device] for device in self._sites.get(site_id, {}).values()]

    def reconfigure(self, sites: Iterable[Site]) -> None:
        """Devices that remain keep their state. One that is removed is left as it is."""
        with self._turn():
            before = self._sites
            self._sites = {
                site.id: {
                    sign.id: self._adopt(site.id, sign, before.get(site.id, {}).pop(sign.id, None))
                    for sign in site.signs
                }
                for site in sites
            }
            for devices in before.values():
                for device in devices.values():
                    del self._statuses[device]
                    if worker := self._workers.pop(device, None):
                        worker.stop()

    def close(self) -> None:
        """Leaves every output as it is."""
        with self._lock:
            workers = list(self._workers.values())
            self.reconfigure(())
        deadline_s = time.monotonic() + _CLOSING_S
        for worker in workers:
            worker.join(max(deadline_s - time.monotonic(), 0))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Hold the lock with the time brought up to date, then tell of changes outside it."""
        with self._lock:
            utc_s = self._clock()
            self._now_s += max(utc_s - self._utc_s, 0)  # a clock set back delays no renewal
            self._utc_s = utc_s
            yield
            changed, self._changed = self._changed, set()
        for site_id in changed:
            self._on_change(site_id)

    def _adopt(self, site_id: str, sign: Sign, device: Device | None) -> Device:
        if device is None:
            phase = (zlib.crc32(f"{site_id}/{sign.id}".encode()) + 1) / 2**32
            device = Device(site_id, sign, phase)
        elif device.sign == sign:
            return device
        rewired, device.sign = device.sign.relay != sign.relay, sign
        if previous := self._workers.pop(device, None):
            previous.stop()
        if sign.relay:
            self._workers[device] = RelayWorker(sign, partial(self._relayed, device), previous)
        if rewired and device.wanted:
            device.order(device.wanted)
            device.sensed, device.problem = None, ""
        device.wake_at_s = math.inf
        (self._send if device.wanted else self._review)(device)
        return device

    def _sender(self, topic: str) -> Device:
        match topic.split("/"):
            case ["slopewatch", site_id, "signs", sign_id, "state"]:
                device = self._sites.get(site_id, {}).get(sign_id)
                if device and not device.sign.relay:
                    return device
        raise InputError("no MQTT sign in the settings reports on this topic")

    def _weigh(self, device: Device, report: Report) -> None:
        """Only the echo of a current command is proof. Anything else can at most raise a doubt."""
        run, _, number = report.command_id.partition("-")
        if run == self._run and number.isdecimal() and len(number) < 20:
            stamp_s = device.reported_s if report.time_s is None else report.time_s
            overtaken = int(number) == device.oldest_valid and stamp_s < device.reported_s
            if not overtaken and int(number) >= device.oldest_valid:
                device.reported_s = stamp_s
                sensed = Sensed(report.state, report.local)
                device.answer(int(number), sensed, self._now_s, self._utc_s)
                return
        if report.time_s is None or report.time_s > self._utc_s - device.sign.lease_s:
            if device.last_heard_s is None:
                device.silent_since_s = device.silent_since_s if device.fault else self._now_s
                device.send_at_s = self._now_s
            device.last_heard_s = self._utc_s
        under_test = report.state == "on" and report.command_id.startswith(TEST_ID_PREFIX)
        if report.state != device.wanted and not under_test:
            device.send_at_s = min(device.send_at_s, self._now_s)

    def _relayed(self, device: Device, sequence: int, result: Sensed | str) -> None:
        with self._turn():
            if device not in self._workers:
                return
            if isinstance(result, str):
                device.fail(result, self._now_s)
            else:
                device.answer(sequence, result, self._now_s, self._utc_s)
            self._review(device)

    def _send(self, device: Device) -> None:
        assert device.wanted is not None
        sign, sequence = device.sign, device.number_command(self._now_s, self._utc_s)
        if sign.relay:
            self._workers[device].send(sequence, device.wanted)
        else:
            command_id = f"{self._run}-{sequence}"
            payload = command_payload(sign, command_id, device.wanted, self._utc_s, sequence)
            self._publish(sign_topic(device.site_id, sign.id, "command"), payload)
        self._review(device)

    def _review(self, device: Device) -> None:
        old, new = self._statuses.get(device), device.assess(self._now_s)
        self._statuses[device] = new
        if old and (old.state, old.sensed, old.fault) != (new.state, new.sensed, new.fault):
            self._changed.add(device.site_id)
        self._schedule(device)

    def _schedule(self, device: Device) -> None:
        """An entry that has been superseded stays in the agenda, and is skipped when it is due."""
        wake_at_s = device.next_wake_s(self._now_s)
        if wake_at_s != device.wake_at_s and not device.sign.relay:
            heapq.heappush(self._agenda, (wake_at_s, next(self._entries), device))
        device.wake_at_s = wake_at_s
