"""The running service tells of a simulated storm on a route, by real mail and a real webhook."""

import time

import httpx

from tests.support.processes import eventually
from tests.support.receivers import MailServer
from tests.support.roadside import DESK, roadside
from tests.support.routes import USE, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule

MAIL = '[[notifications.channels]]\nid = "mail"\nurl_env = "MAIL_URL"\n'
SITES = [f"km-{n}" for n in range(1, 13)]


def test_a_storm_on_twelve_slopes_is_one_mail_and_a_landslide_is_another(tmp_path):
    slopes = (
        member(name, CLIMATE, rule(10 if n < 6 else 20, 1), RULES_ONLY, USE, km=n)
        for n, name in enumerate(SITES)
    )
    files = *slopes, route_text(gauge(), sites=SITES)
    with (
        MailServer() as mail,
        roadside(tmp_path, *files, extra=DESK + MAIL, env={"MAIL_URL": mail.url}) as road,
    ):

        def alerts():
            url, headers = road.service.url, {"Authorization": f"Bearer {road.token}"}
            found = httpx.get(f"{url}/api/v1/alerts", headers=headers, trust_env=False).json()
            return [each for each in found["items"] if each["topics"] == ["road"]]

        def subjects():
            return [str(each["subject"]) for each in mail.mails if "road" in each["subject"]]

        road.field.reading(time.time() // 1 - 900, 12.0, site="coast")
        eventually(lambda: [len(each["sites"]) for each in alerts()] == [6])
        [first] = alerts()
        assert road.post(f"alerts/{first['id']}/acknowledge").is_success
        road.field.reading(time.time() // 1, 11.0, site="coast")
        eventually(lambda: [list(each["sites"]) for each in alerts()] == [SITES])
        [spread] = alerts()
        assert (spread["id"], spread["site"]) == (first["id"], "coast")
        assert spread["acknowledged"]

        assert road.post("sites/km-7/landslides", note="debris on both lanes").is_success
        eventually(lambda: any("LANDSLIDE" in subject for subject in subjects()))
        assert subjects() == [
            "Coast road: level WARNING, road open",
            "Slope km-7 (Coast road): LANDSLIDE reported, road CLOSED",
        ]
        eventually(lambda: road.messages("landslide_reported", "km-7"))
        [rise] = road.messages("level_raised", "coast")
        assert (rise["site"], rise["status"]["id"]) == ("coast", "coast")
        assert list(rise["sites"]) == SITES[:6]  # all that the first reading raised
        assert rise["alerts"] == [first["id"]]
