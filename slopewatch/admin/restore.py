"""Putting a backup back. The data go back in time; a closed road and a lit sign do not."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from slopewatch.admin import backup, reconcile
from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.decision.reconcile import Reconcile
from slopewatch.decision.road import Road
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import InputError, RefusedError, RemoteError, StoreError, first_few
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import RoadState
from slopewatch.domain.times import HOUR_S
from slopewatch.runtime.monitoring.network import Network
from slopewatch.runtime.recovery.memory import READINGS, copied_state
from slopewatch.runtime.unit_of_work import UnitOfWork
from slopewatch.settings.deployment import Settings
from slopewatch.settings.files import load_settings
from slopewatch.store import accounts, log, outbox, snapshots, state
from slopewatch.store.database import Connection, Database
from slopewatch.store.last_known import LastDecisions
from slopewatch.store.lock import sole_use


@dataclass(frozen=True)
class Restore:
    config: Path
    archive: Path
    operator: str
    now_s: float
    say: Callable[[str], None]
    closed: Collection[str] = ()  # sites whose roads are known to be closed now
    trust_backup: bool = False

    def run(self) -> None:
        """All is prepared beside the database, so a failure leaves that as it was."""
        try:
            with backup.opened(self.archive) as (bundle, manifest):
                settings = self._settings(bundle)
                if (name := manifest.get("name")) != settings.deployment.name:
                    raise InputError(
                        f"{self.archive} is a backup of {name!r}, but {settings.path} is "
                        f"{settings.deployment.name!r}"
                    )
                path = settings.deployment.store.path.resolve()
                with sole_use(path), TemporaryDirectory(dir=path.parent, prefix=".partial-") as at:
                    new = Path(bundle.extract(backup.DATABASE, at))
                    with self._checked(new) as database:
                        self._bring_up_to_date(
                            settings,
                            database,
                            settings.deployment.store.path,
                            manifest.get("taken"),
                        )
                    snapshots.hand_over(new, path)
                    kept = snapshots.put_in_place(
                        new, path, f"before-{snapshots.stamp(self.now_s)}"
                    )
                    # The next start need not tell of the readings that a restore is known to lose.
                    LastDecisions(settings.deployment.store.path).put({READINGS: None})
        except OSError as error:
            raise StoreError(f"{self.archive} was not restored: {error}") from None
        self.say(f"restored {path} as it was at {manifest.get('taken')}")
        if kept:
            self.say(f"the database that was there is kept as {kept}")

    def _settings(self, bundle: ZipFile) -> Settings:
        """Those in place, if there are any, and otherwise the backup's."""
        config = self.config
        config = config if config.suffix == ".toml" else config / backup.DEPLOYMENT_FILE
        names = [name for name in bundle.namelist() if name.startswith(backup.SETTINGS)]
        if not config.exists():
            for name in reversed(names):  # the deployment file last, as it marks the rest done
                relative = Path(name.removeprefix(backup.SETTINGS))
                if relative.is_absolute() or ".." in relative.parts:
                    raise InputError(f"{self.archive}: {name!r} is not a name that a backup has")
                file = (
                    config if relative == Path(backup.DEPLOYMENT_FILE) else config.parent / relative
                )
                if not file.exists():
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(bundle.read(name))
            self.say(f"wrote the backup's settings to {config.parent}")
        settings = load_settings(config)
        files = backup.settings_files(config, settings.deployment)
        if other := [n for n in names if n not in files or files[n].read_bytes() != bundle.read(n)]:
            self.say(f"the settings in place are kept; the backup's differ in: {first_few(other)}")
        return settings

    def _checked(self, new: Path) -> Database:
        if damage := snapshots.damage(new):
            raise InputError(
                f"{self.archive}: the backup is damaged ({damage}); use an earlier one"
            )
        try:
            return Database(new)  # migrates an older schema, and refuses a newer
        except StoreError as error:
            raise InputError(str(error).replace(str(new), str(self.archive))) from None

    def _bring_up_to_date(
        self, settings: Settings, database: Database, present: Path, taken: object
    ) -> None:
        with database.write() as db:
            before = reconcile.in_store(db)
            stored, current = self._carry_over(present, db)
            _give_up_old_messages(db, settings, self.now_s)
        retained = self._ask_the_broker(settings)
        road = Road(
            RoadState.CLOSED, self.now_s, self.operator, "closed when a backup was restored"
        )
        told = {settings.site(site_id).id: SiteState(road=road) for site_id in self.closed}
        unknown = [] if current else [s for s in settings.sites if s not in retained | told]
        if unknown and not self.trust_backup:
            raise RefusedError(
                f"nothing says what has happened at {first_few(unknown)} since {taken}. A road "
                "closed since then would be shown open, and its barrier raised. Check each road, "
                "name those that are closed with --closed SITE_ID, and add --trust-backup"
            )
        try:
            if count := reconcile.fill_from_influx(settings, database, self.now_s):
                self.say(f"read {count:,} later readings back from InfluxDB")
        except (InputError, RemoteError) as error:
            self.say(f"later readings could not be read back from InfluxDB: {error}")
        work = UnitOfWork(database, lambda: self.now_s)
        summary = f"restored from the backup of {taken}; the log since then is lost"
        work.add_event(Event(self.now_s, EventKind.DATA_CHANGED, summary, actor=self.operator))
        copy = LastDecisions(present).values
        copied = {s.id: known for s in settings.sites.values() if (known := copied_state(copy, s))}
        self._decide_again(settings, database, work, before, (stored, copied, retained, told))
        with database.write() as db:
            work.write_decisions(db, Notifier(settings))

    def _carry_over(self, present: Path, db: Connection) -> tuple[dict[str, SiteState], bool]:
        """Each site as the database in place has it, and whether that one follows on from `db`."""
        states, users = {}, None
        with suppress(StoreError, ValueError), snapshots.looking_at(present) as old:
            states = reconcile.in_store(old)
            same_origin = log.origin(db) in (None, log.origin(old))
            if same_origin and _last_write_s(old) >= _last_write_s(db) > 0:
                users = accounts.rows(old)
        if users is None:
            self.say("users and tokens are the backup's: remove again any that were revoked")
        accounts.start_again(db, accounts.rows(db) if users is None else users)
        return states, users is not None

    def _ask_the_broker(self, settings: Settings) -> dict[str, SiteState]:
        try:
            return reconcile.on_broker(settings, self.now_s) if settings.deployment.mqtt.url else {}
        except RefusedError:
            raise
        except (InputError, RemoteError) as error:
            self.say(f"the sites' last statuses could not be read: {error}")
            return {}

    def _decide_again(
        self,
        settings: Settings,
        database: Database,
        work: UnitOfWork,
        backed_up: Mapping[str, SiteState],
        sources: Collection[Mapping[str, SiteState]],
    ) -> None:
        """As decisions in the log, since the public feeds and the alerts are made from those."""
        network, decided = Network(settings, database, backed_up.get, {}), {}

        def decide(site_id: str, command: Reconcile | None) -> None:
            monitor = network.every[site_id]
            told = monitor.snapshot.state.told
            evaluation = monitor.evaluate(self.now_s, may_fall=False)
            decision = monitor.decide(evaluation, self.now_s, command, network.links(site_id))
            # Faults are left for the service to tell of, once it has heard its devices.
            events = monitor.describe(evaluation, decision, [], self.now_s)
            for event in events[: len(decision.events)]:
                work.add_event(event)
            decided[site_id] = replace(monitor.snapshot.state, told=told)
            monitor.snapshot = replace(monitor.snapshot, state=decided[site_id])

        for site_id, monitor in network.every.items():
            later = [each[site_id] for each in sources if site_id in each]
            command = Reconcile(self.operator, later, may_reopen=True)
            if command.merged(monitor.snapshot.state) != monitor.snapshot.state:
                decide(site_id, command)
        for site_id, monitor in network.every.items():  # each now knows the others' orders
            if network.links(site_id) != monitor.snapshot.state.links:
                decide(site_id, None)
        work.states |= decided
        for site_id, after in decided.items():
            self.say(f"{site_id}: level {after.level}, road {after.road_in_force.state}")


def _last_write_s(db: Connection) -> float:
    return float(state.get(db, "service", "last_write") or 0)


def _give_up_old_messages(db: Connection, settings: Settings, now_s: float) -> None:
    """Last week's all-clear must not arrive in today's storm."""
    before_s = now_s - settings.deployment.notifications.give_up_hours * HOUR_S
    outbox.drop_held(db, before_s)
    for delivery in outbox.find(db, state="pending", limit=-1):
        if delivery.queued.timestamp() < before_s:
            outbox.finish(db, delivery.id, "it was out of date when a backup was restored", now_s)
