import re
from datetime import datetime

import pytest
from lxml import etree

from slopewatch.alerts.feeds.builder import cap_alert, cap_atom, datex
from slopewatch.domain.errors import NotFoundError
from slopewatch.settings.files import load_site
from tests.support.desk import SITE, Desk


class Reader:
    """Follows the feeds as a receiver would, and keeps every document that it saw."""

    def __init__(self, desk):
        self.desk, self.caps, self.snapshots, self.texts = desk, [], [], []

    def fetch(self, function, *arguments):
        with self.desk.database.read() as db:
            self.texts.append(function(db, self.desk.settings, *arguments, self.desk.now_s))
        return etree.fromstring(self.texts[-1])

    def alerts(self):
        links = self.fetch(cap_atom, "https://roads.example/").iterfind("{*}entry/{*}link")
        pattern = r"https://roads\.example/feeds/cap/([\w.-]+)\.xml"
        found = [self.fetch(cap_alert, re.fullmatch(pattern, a.get("href"))[1]) for a in links]
        self.caps += found
        return found

    def records(self):
        self.snapshots.append(self.fetch(datex))
        return {record[-1].text: record for record in self.snapshots[-1].iter("{*}situationRecord")}


def text(element, name):
    return element.findtext(f".//{{*}}{name}")


def reference(alert):
    return ",".join(text(alert, name) for name in ("sender", "identifier", "sent"))


def a_whole_storm(desk):
    """What the feeds say after each step."""
    reader, seen = Reader(desk), []
    for step in (
        lambda: desk.level("watch"),
        lambda: desk.level("warning"),
        lambda: desk.level("closure", road={"closure_advised": True}),
        lambda: desk.road("closed", note="private: gate code 4711"),
        lambda: desk.happens("landslide_reported", summary="private", actor="duty-operator"),
        lambda: desk.road("closed", diversion=True),
        lambda: desk.level("normal"),
        lambda: desk.road("convoy"),
        lambda: desk.road("single_lane"),
        lambda: desk.road("open", note="private: inspected"),
    ):
        desk.now_s += 600.25
        step()
        seen.append((reader.alerts(), reader.records()))
    return reader, seen


def test_the_feeds_follow_a_warning_a_closure_and_a_reopening(database):
    reader, seen = a_whole_storm(Desk(database))
    assert [
        ([(text(a, "msgType"), text(a, "headline").split(":")[0]) for a in alerts], [*records])
        for alerts, records in seen
    ] == [
        ([], []),
        ([("Alert", "Landslide warning, road open")], ["landslips"]),
        ([("Update", "Landslide warning, road open")], ["landslips"]),
        ([("Update", "Road closed, landslide risk")], ["landslips", "roadClosed"]),
        ([("Update", "Road closed, landslide")], ["landslips", "roadClosed"]),
        (
            [("Update", "Road closed, landslide")],
            ["landslips", "roadClosed", "followDiversionSigns"],
        ),
        (
            [("Update", "Road closed, landslide")],
            ["landslips", "roadClosed", "followDiversionSigns"],
        ),
        ([("Update", "Convoy working, landslide")], ["landslips", "convoyService"]),
        ([("Update", "Single lane, landslide")], ["landslips", "singleAlternateLineTraffic"]),
        ([("Cancel", "All clear, road open")], []),
    ]
    for place, alert in enumerate(reader.caps):
        expected = [reference(earlier) for earlier in reader.caps[:place]]
        assert (text(alert, "references") or "").split() == expected
        again = reader.fetch(cap_alert, text(alert, "identifier"))
        assert etree.tostring(again) == etree.tostring(alert)
    hazards = [records["landslips"] for _, records in seen[1:5]]
    assert len({hazard.get("id") for hazard in hazards}) == 1
    assert [hazard.get("version") for hazard in hazards] == ["1", "2", "2", "3"]
    assert [text(hazard, "probabilityOfOccurrence") for hazard in hazards[2:]] == [
        "riskOf",
        "certain",
    ]
    assert not re.search(b"private|duty-operator", b"".join(reader.texts))


@pytest.mark.parametrize("exercise", [False, True])
def test_every_document_is_valid_whatever_the_site_is_called(database, records, exercise):
    site = SITE.model_copy(update={"name": "<A&B> \x00\x1b ]]> Mòr \ufffe" + "x" * 450})
    http = {"public_url": "https://roads.example"}
    reader, _ = a_whole_storm(Desk(database, [site], exercise=exercise, http=http))
    for schema, documents in (
        ("cap-1.2/cap12.xsd", reader.caps),
        ("datex2-v3/xsd/DATEXII_3_D2Payload.xsd", reader.snapshots),
    ):
        validator = etree.XMLSchema(etree.parse(records / "formats" / schema))
        assert len(documents) >= 9
        for document in documents:
            validator.assertValid(document)
    assert text(reader.caps[0], "areaDesc").startswith("<A&B>    ]]> Mòr")
    assert {text(alert, "status") for alert in reader.caps} == {
        "Exercise" if exercise else "Actual"
    }
    expected = "technicalExercise" if exercise else "real"
    assert text(reader.snapshots[1], "informationStatus") == expected


def test_a_warning_that_lasts_days_never_expires_and_its_end_stays_for_a_day(database):
    desk = Desk(database)
    reader = Reader(desk)
    desk.level("warning")
    [before] = reader.alerts()
    for _ in range(20):
        desk.now_s += 7 * 3600
        [alert] = reader.alerts()
        assert datetime.fromisoformat(text(alert, "expires")).timestamp() > desk.now_s + 11 * 3600
        if reference(alert) != reference(before):
            assert reference(before) in text(alert, "references")
        before = alert
    desk.level("watch")
    desk.now_s += 23 * 3600
    assert reference(before) in text(reader.alerts()[0], "references")
    desk.now_s += 2 * 3600
    assert reader.alerts() == []
    desk.level("warning")
    assert text(reader.alerts()[0], "msgType") == "Alert"
    assert text(reader.fetch(cap_alert, text(before, "identifier")), "msgType") == "Update"


def test_a_rock_face_is_published_as_rockfalls(database):
    site = load_site("canmore")
    desk = Desk(database, [site])
    desk.level("warning", site.id)
    assert [*Reader(desk).records()] == ["rockfalls"]


@pytest.mark.parametrize("identifier", ["", "../x", "slopewatch.a83.1.1", "a.a83.1." + "9" * 5000])
def test_an_unknown_identifier_is_not_found(database, identifier):
    desk = Desk(database)
    desk.level("warning")
    with pytest.raises(NotFoundError):
        Reader(desk).fetch(cap_alert, identifier)
