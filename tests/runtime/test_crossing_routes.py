"""Seeded storms, orders, landslides, reloads and restarts on two routes that cross at km-2."""

import json
import random
from contextlib import suppress

import pytest
from lxml import etree

from slopewatch.alerts.feeds import builder
from slopewatch.api.console.public_notices import Notices
from slopewatch.api.console.site_summary import summaries
from slopewatch.decision import actions
from slopewatch.domain.errors import InputError, RefusedError
from slopewatch.domain.readings import Reading
from slopewatch.domain.states import RoadState
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from slopewatch.store import alerts, log
from tests.support.duty import ManualClock, at
from tests.support.receivers import WebhookReceiver
from tests.support.road import AUTOMATIC, GATE
from tests.support.routes import SIGNS, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule, write_deployment

SEEDS = range(4)
RULES = rule(5, 0.5, "watch"), rule(10, 0.5), rule(20, 0.5, "closure")
HOLD = "[ladder]\nhold_hours = 0.25\n"
DESK = (
    '[[notifications.channels]]\nid = "desk"\nkind = "webhook"\nurl_env = "URL"\nkey_env = "KEY"\n'
)
SITES = ("km-1", "km-2", "km-3", "km-4")
GAUGES = {"km-1": "km-1", "km-2": "km-2", "km-3": "km-2", "km-4": "km-4"}


class World:
    def __init__(self, folder, seed):
        self.random, self.folder = random.Random(seed), folder
        self.automatic = {n for n in (*SITES, "coast", "hill") if self.random.random() < 0.2}
        self.routes = {"coast": ["km-1", "km-2", "km-3"], "hill": ["km-2", "km-4"]}
        self.config = write_deployment(folder, *map(self.site_text, SITES), extra=DESK)
        self.write_routes(self.routes)
        self.clock, self.mm = ManualClock(at("00:00")), dict.fromkeys(GAUGES.values(), 0)
        self.seen, self.story = 0, [f"automatic: {self.automatic}"]
        self.start()

    def site_text(self, name):
        used = f'[[sensors]]\nid = "rain-1"\nuse = "{GAUGES[name]}/rain-1"\n'
        sensor = gauge() if GAUGES[name] == name else used
        mode = AUTOMATIC * (name in self.automatic)
        return member(name, CLIMATE, *RULES, HOLD, RULES_ONLY, mode, sensor, km=int(name[3:]))

    def write_routes(self, routes):
        (self.folder / "routes").mkdir(exist_ok=True)
        for name, sites in routes.items():
            file, mode = (
                self.folder / "routes" / f"{name}.toml",
                AUTOMATIC * (name in self.automatic),
            )
            file.write_text(route_text(mode, SIGNS, GATE, sites=sites, route_id=name, name=name))
            if not sites:
                file.unlink()

    def start(self):
        self.service = Service(
            load_settings(self.config, skip_invalid=True), self.clock
        ).__enter__()
        self.service.loop.settle()

    def stop(self):
        self.service.__exit__()

    def act(self, name, action):
        with suppress(RefusedError):
            self.service.operations.act(name, action)
            self.story.append(f"{name}: {action}")

    def quarter(self):
        self.clock.now_s = now_s = (self.clock() // 900 + 1) * 900
        rows = [Reading(n, "rain-1", now_s, mm) for n, mm in self.mm.items() if mm is not None]
        self.service.loop.commit(rows)
        self.story.append(f"rain {self.mm}")

    def rearranged(self):
        route, site = self.random.choice(list(self.routes)), self.random.choice(SITES)
        sites = sorted({*self.routes[route]} ^ {site}) if self.random.random() < 0.8 else []
        self.write_routes(self.routes | {route: sites})
        self.story.append(f"edit {route} {sites}")

    def step(self):
        pick, dice = self.random.choice, self.random.random()
        name = pick(list(self.service.settings.sites))
        self.clock.now_s += 7
        if dice < 0.4:
            self.mm[pick(list(self.mm))] = pick([0, 0, 0, 3, 6, 11, 12, None])
            self.quarter()
        elif dice < 0.65:
            state = RoadState(pick(["open"] * 5 + ["closed", "closed", "convoy", "single_lane"]))
            diversion = state is not RoadState.OPEN and self.random.random() < 0.3
            self.act(name, actions.SetRoad("duty", state, "seen", diversion, True))
        elif dice < 0.68:
            self.act(name, actions.ReportLandslide("duty", "debris"))
        elif dice < 0.73:
            self.act(name, actions.DeclineClosure("duty", "watching"))
        elif dice < 0.8:
            self.acknowledge()
        elif dice < 0.93:
            self.rearranged()
            with suppress(InputError):
                self.service.reload()
        else:
            self.stop()
            if self.random.random() < 0.6:
                self.rearranged()
            self.story.append("restart")
            self.start()
        routes = self.service.settings.routes
        self.routes = {n: list(routes[n].sites) if n in routes else [] for n in self.routes}
        self.write_routes(self.routes)

    def open_alerts(self, **filters):
        with self.service.database.read() as db:
            return alerts.find(db, limit=-1, **filters)

    def acknowledge(self):
        self.story.append("acknowledge")
        for alert in self.open_alerts(unacknowledged=True):
            self.service.operations.acknowledge(alert.id, "duty")

    def check(self):
        self.service.loop.settle()
        now = {each.id: each for each in self.service.statuses()}
        own = {n: s.road.ordered or s.road_state for n, s in now.items()}
        self.story.append("   " + " ".join(f"{n}={s.level}/{own[n]}" for n, s in now.items()))
        routes = {name: sites for name, sites in self.routes.items() if sites}
        for route, sites in routes.items():
            status, members = now[route], [now[name] for name in sites]
            assert status.level.rank == max(each.level.rank for each in members)
            assert status.road_state.rank == max(each.road_state.rank for each in members)
            lit = status.level.rank > 1 or status.road_state != "open"
            wanted = {sign.id: sign.wanted == "on" for sign in status.signs}
            assert wanted == {"north": lit, "south": lit, "gate": status.road_state == "closed"}
        for name in SITES:
            orders = [own[name], *(own[route] for route in routes if name in routes[route])]
            assert now[name].road_state.rank == max(order.rank for order in orders)
        self.check_feeds(now, own, routes)
        self.check_alerts(now, routes)

    def check_feeds(self, now, own, routes):
        settings, now_s = self.service.settings, self.clock()
        with self.service.database.read() as db:
            features = json.loads(builder.geojson(db, settings, now_s))["features"]
            waze = json.loads(builder.cifs(db, settings, now_s))["incidents"]
            datex = etree.fromstring(builder.datex(db, settings, now_s))
            atom = etree.fromstring(builder.cap_atom(db, settings, "http://x", now_s))
            links = [e.get("href") for e in atom.iterfind("{*}entry/{*}link")]
            names = [link.rpartition("/")[2].removesuffix(".xml") for link in links]
            caps = [etree.fromstring(builder.cap_alert(db, settings, n, now_s)) for n in names]
        shown = [each["properties"] for each in features]
        stories = routes | {n: [n] for n in SITES if not now[n].routes}
        for key, sites in stories.items():
            of_story = [each for each in shown if (each["route"] or each["site"]) == key]
            for name in sites:
                over = [each for each in of_story if each["site"] in (name, None)]
                worst = max((RoadState(each["road_state"]).rank for each in over), default=0)
                assert worst == now[name].road_state.rank, (key, name, shown)
                levels = {each["level"] for each in over} - {None}
                assert levels == {now[name].level} - {"normal", "watch"}, (key, name, shown)
        active = [k for k in stories if now[k].level.rank > 1 or now[k].road_state != "open"]
        assert len(datex.findall("{*}situation")) == len(active)
        assert sum(cap.findtext("{*}msgType") != "Cancel" for cap in caps) == len(active)
        closed = {
            each["incident"]["id"].split(".")[1]
            for each in waze
            if each["incident"]["type"] == "ROAD_CLOSED"
        }
        assert {name for name in now if own[name] == "closed"} <= closed
        assert all(now[name].road_state == "closed" for name in closed)
        everything = summaries(self.service)
        for notice in map(Notices(self.service, everything).of, everything):
            status = now[notice.site.id]
            cut = any(now[name].road_state == "closed" for name in (status.id, *status.routes))
            assert ("closed" in notice.state) == cut, notice

    def check_alerts(self, now, routes):
        with self.service.database.read() as db:
            events = [each for each in log.find(db, limit=100_000) if each.seq > self.seen]
            queued = [json.loads(text) for (text,) in db.execute("SELECT message FROM outbox")]
        self.seen = max([self.seen, *(each.seq for each in events)])
        told = {event["seq"] for message in queued for event in message["events"]}
        reloaded = any(each.kind == "settings_loaded" for each in events)
        for event in events:
            rise = event.kind == "level_raised" and event.detail["to"] != "watch" and not reloaded
            order = event.kind == "road_changed" and not event.echo
            alone = event.site_id in routes or not now.get(event.site_id, now["km-1"]).routes
            if (rise and alone) or order or event.kind == "landslide_reported":
                assert event.seq in told, event.summary
        listed = {each.site: each for each in self.open_alerts() if each.kind == "level"}
        for name, status in now.items():
            if name in routes or not status.routes:
                assert (name in listed) == (status.level != "normal"), (name, listed.get(name))
            if name in routes and name in listed:
                raised = {n: now[n].level for n in routes[name] if now[n].level != "normal"}
                assert listed[name].sites == raised, name
                assert listed[name].level == status.level, name

    def calm(self):
        self.mm = dict.fromkeys(self.mm, 0)
        for _ in range(10):
            self.quarter()
            self.check()
        for name in self.service.settings.sites:
            self.act(name, actions.SetRoad("duty", RoadState.OPEN, "inspected", False, True))
        self.check()
        left = self.open_alerts(parts_too=True)
        assert [e for e in left if e.kind in ("level", "blind", "sensor", "closure")] == []


@pytest.mark.parametrize("seed", SEEDS)
def test_signs_feeds_and_alerts_follow_the_truth(tmp_path, monkeypatch, seed):
    with WebhookReceiver() as desk:
        monkeypatch.setenv("URL", desk.url)
        monkeypatch.setenv("KEY", "key")
        world = World(tmp_path, seed)
        try:
            world.quarter()
            for _ in range(70):
                world.step()
                world.check()
            world.calm()
        finally:
            print("\n".join([world.story[0], *world.story[-16:]]))  # shown on a failure
            world.stop()
