"""Mosquitto's password and access files: each device's account is limited to its topics."""

import base64
import csv
import hashlib
import io
import re
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from slopewatch.domain import topics
from slopewatch.domain.errors import InputError
from slopewatch.settings.base import secret
from slopewatch.settings.deployment import Settings
from slopewatch.settings.sources import LorawanSource, MqttSource
from slopewatch.store.snapshots import durably_moved

LISTING = "accounts.csv"
_ITERATIONS = 101  # Mosquitto's own. The passwords are random, and too long to guess
_SHARED = {
    "forecast.feed": [f"write {topics.forecast_topic('+')}"],
    "status.reader": [f"read {topics.status_topic('+')}", f"read {topics.service_topic('+')}"],
}


def write_accounts(instances: Sequence[Settings], folder: Path) -> tuple[list[str], list[str]]:
    """Devices keep their passwords. Returns the accounts that were added, and those removed."""
    services, rules = _service_passwords(instances), _rules(instances)
    try:
        old = _listed(folder / LISTING)
        devices = {n: old.get(n) or secrets.token_hex(16) for n in rules if n not in services}
        listing = io.StringIO()
        csv.writer(listing, lineterminator="\n").writerows(
            [("username", "password"), *devices.items()]
        )
        hashes = (f"{name}:{_hashed(word)}\n" for name, word in (services | devices).items())
        _write_private(folder / LISTING, listing.getvalue())
        _write_private(folder / "mosquitto" / "passwords", "".join(hashes))
        _write_private(folder / "mosquitto" / "acl", "\n".join(_access_lines(rules, services)))
    except OSError as error:
        raise InputError(f"cannot use {error.filename or folder}: {error.strerror}") from None
    return [name for name in devices if name not in old], [n for n in old if n not in devices]


def _service_passwords(instances: Sequence[Settings]) -> dict[str, str]:
    passwords = {}
    owners: dict[str, Path] = {}
    for settings in instances:
        mqtt = settings.deployment.mqtt
        # Every device's username holds a dot, so one without a dot cannot clash with them.
        if not (mqtt.username and mqtt.password_env and re.fullmatch(r"[\w-]+", mqtt.username)):
            raise InputError(
                f"{settings.path}: mqtt: the service needs a password_env, and a username of "
                "letters, digits, - and _"
            )
        claims = [f"the name {settings.deployment.name}", f"the username {mqtt.username}"]
        for claim in claims + [f"the site {site_id}" for site_id in settings.sites]:
            if claim in owners:
                raise InputError(f"{settings.path}: {claim} already belongs to {owners[claim]}")
            owners[claim] = settings.path
        passwords[mqtt.username] = secret(mqtt.password_env)
    return passwords


def _rules(instances: Sequence[Settings]) -> Mapping[str, list[str]]:
    rules = defaultdict(list, _SHARED)
    for settings in instances:
        service = rules[str(settings.deployment.mqtt.username)]
        service.append(f"readwrite {topics.ROOT}/#")
        for site in settings.sites.values():
            for sensor in site.own_sensors:
                name, source = f"{site.id}.sensor.{sensor.id}", sensor.source
                if source is None:
                    rules[name].append(f"write {topics.sensor_topic(site.id, sensor.id)}")
                elif isinstance(source, MqttSource | LorawanSource):
                    topic = source.topic if isinstance(source, MqttSource) else source.uplink_topic
                    name = name if isinstance(source, MqttSource) else "lorawan.bridge"
                    _check_reach(settings, site.id, sensor.id, topic)
                    rules[name].append(f"write {topic}")
                    service.append(f"read {topic}")
            for sign in site.signs:
                if not sign.relay:
                    rules[f"{site.id}.sign.{sign.id}"] = [
                        f"read {topics.sign_topic(site.id, sign.id, 'command')}",
                        f"write {topics.sign_topic(site.id, sign.id, 'state')}",
                    ]
    return rules


def _access_lines(rules: Mapping[str, list[str]], services: Collection[str]) -> Iterator[str]:
    """Each account's rules, and patterns that keep readings coming to a stopped service.

    Mosquitto saves no password with a session. After a restart, a reload therefore strips the
    session of its account's rules, and what it may not read is acknowledged and dropped. Patterns
    still apply, but to every account, so each device is denied the branches that it does not write.
    """
    written = {
        name: {_branch(rule.removeprefix("write ")) for rule in each if rule.startswith("write ")}
        for name, each in rules.items()
    }
    branches = {branch for each in written.values() for branch in each if branch}
    if set(services) == {topics.ROOT}:
        yield "pattern read %u/#"  # %u is the username, so this opens our topics to no device
        branches = {each for each in branches if not each.startswith(f"{topics.ROOT}/")}
    yield from (f"pattern read {branch}" for branch in sorted(branches))
    for name, each in rules.items():
        denied = () if name in services else sorted(branches - written[name])
        yield f"\nuser {name}"
        yield from (f"topic {rule}" for rule in dict.fromkeys(each))
        yield from (f"topic deny {branch}" for branch in denied)
    yield ""


def _branch(topic: str) -> str | None:
    """The filter for all readings or forecasts of this topic's sort. None for a sign's topic."""
    root = topic.partition("/")[0]
    if root != topics.ROOT:
        return f"{root}/#"
    ours = (topics.sensor_topic("+", "+"), topics.forecast_topic("+"))
    return next((each for each in ours if re.fullmatch(each.replace("+", "[^/]+"), topic)), None)


def _check_reach(settings: Settings, site_id: str, sensor_id: str, topic: str) -> None:
    """Refuse a source's topic whose wildcards would let it write to other Slopewatch topics."""
    harmless = re.fullmatch(topics.sensor_topic(site_id, "[^/+#]+"), topic)
    if topic.partition("/")[0] in (topics.ROOT, "+") and not harmless:
        raise InputError(
            f"{settings.site_files.get(site_id, site_id)}: the topic of {sensor_id}, {topic}, "
            "would let it speak for others; start it with a name other than slopewatch or +"
        )


def _listed(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    try:
        rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
        return {row["username"]: row["password"] for row in rows}
    except (KeyError, ValueError, csv.Error):
        raise InputError(
            f"{path} is not UTF-8 CSV with the columns username,password; nothing was changed"
        ) from None


def _hashed(password: str) -> str:
    """As mosquitto_passwd 2 writes it: PBKDF2-HMAC-SHA512 with a 12-byte salt."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _write_private(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.touch(0o600)
    partial.write_bytes(text.encode())
    durably_moved(partial, path)
