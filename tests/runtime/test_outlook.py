"""Forecast rain."""

import numpy as np

from slopewatch.decision.evaluator import Evaluator
from slopewatch.domain.events import EventKind
from slopewatch.domain.rainfall import RainForecast
from slopewatch.runtime.monitoring import monitor
from tests.support.duty import at
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, gauge, rule, site_text


def a_site(forecast=""):
    tables = (CLIMATE, rule(25, 24), RULES_ONLY, f"[rain_forecast]\n{forecast}\n")
    return site_text(*tables, gauge(minutes=60), SIGN)


def forecast(site, *members, start="00:00"):
    """Hourly depths, from `start`, with dry hours after them to make up three days."""
    depths = np.array([[*member, *[0] * (72 - len(member))] for member in members], float)
    start_s = at(start) + 3600 * np.arange(72.0)
    site.loop.set_forecast(
        "a83", RainForecast("test", site.clock(), start_s, start_s + 3600, depths)
    )
    site.loop.settle()


def test_forecast_rain_raises_watch_with_the_time_that_warning_is_expected(on_duty):
    site = on_duty(a_site())
    site.rain("00:00", mm=0)
    without = site.status.event_probability_24h
    forecast(site, [0] * 10 + [5] * 6)
    assert (site.level, site.sign) == ("watch", "off")
    assert site.status.outlook.warning_expected.timestamp() == at("15:00")
    assert "15:00" in site.status.reasons[0]
    assert site.status.summary.startswith("Forecast rain would reach warning by")
    assert site.status.event_probability_24h > 2 * without


def test_a_site_may_light_its_signs_on_a_forecast_once_it_is_near(on_duty):
    site = on_duty(a_site('level = "warning"\nsigns_lead_hours = 12'))
    site.rain("00:00", mm=0)
    forecast(site, [0] * 10 + [5] * 6)
    site.dry_until("02:00")
    assert site.sign == "off"
    site.dry_until("03:00")
    assert site.sign == "on"
    site.restart()
    site.dry_until("10:00")
    assert site.sign == "on"


def test_an_ensemble_gives_the_chance_of_each_level(on_duty):
    site = on_duty(a_site())
    forecast(site, [30], [10], [5], [0], [0])
    assert site.status.outlook.chance_of_level == {"watch": 0.2, "warning": 0.2, "closure": 0}
    assert site.level == "normal"


def test_rain_that_the_gauge_has_measured_is_not_counted_again_from_the_forecast(on_duty):
    site = on_duty(a_site())
    site.rain("01:00", mm=8)
    site.rain("02:00", mm=7)
    forecast(site, [8, 7, 4])
    assert site.status.outlook.rain_24h_mm == 4
    assert (site.level, site.status.rain_24h_mm) == ("normal", 15)


def test_forecast_rain_stands_in_for_a_lost_gauge(on_duty):
    site = on_duty(a_site())
    site.rain("01:00", mm=5)
    forecast(site, [5, 5, 5])
    site.wait_until("03:00")
    forecast(site, [5, 5, 5], start="03:00")
    site.wait_until("04:59")
    assert site.sign == "off"
    site.wait_until("05:00")
    assert (site.sign, site.status.data_state) == ("on", "blind")
    assert site.status.rain_24h_mm == 5


def test_a_stale_forecast_is_dropped_and_reported(on_duty):
    site = on_duty(a_site())
    site.rain("00:00", mm=0)
    forecast(site, [0] * 30 + [30])
    site.dry_until("12:00")
    assert site.status.outlook is None
    assert "no rain forecast" in site.status.event_probability_basis
    assert ["stale" in e.summary for e in site.events(EventKind.SERVICE_FAULT)] == [True]
    site.dry_until("18:00")
    assert site.level == "normal"


def test_signs_lit_on_a_forecast_stay_lit_if_both_it_and_the_gauge_are_lost(on_duty):
    site = on_duty(a_site('level = "warning"'))
    site.rain("00:00", mm=0)
    forecast(site, [0] * 20 + [30])
    site.wait_until("+1 12:00")
    assert site.sign == "on"


def test_a_dry_forecast_does_not_revive_a_stale_wet_one(on_duty):
    site = on_duty(a_site('level = "warning"\nsigns_lead_hours = 12'))
    site.rain("00:00", mm=0)
    forecast(site, [0] * 40 + [5] * 6)
    site.dry_until("+3 00:00")
    start_s = site.clock() + 3600 * np.arange(72.0)
    dry = RainForecast("test", site.clock(), start_s, start_s + 3600, np.zeros((1, 72)))

    def in_one_turn(engine):
        engine.set_forecast("a83", dry)
        engine.refresh("a83")

    site.loop.call(in_one_turn)
    site.loop.settle()
    assert (site.level, site.status.outlook.peak_level) == ("normal", "normal")


def test_a_forecast_that_comes_while_the_site_is_failing_is_used_afterwards(on_duty, monkeypatch):
    site = on_duty(a_site('level = "warning"'))
    site.rain("00:00", mm=0)
    forecast(site, [0])
    site.dry_until("+1 00:00")  # by when that one is stale
    with monkeypatch.context() as patch:
        patch.setattr(Evaluator, "weigh", None)
        site.rain("+1 01:00", mm=0)
    forecast(site, [0] * 4 + [5] * 6, start="+1 01:00")
    assert site.sign == "on"


def test_a_status_that_cannot_be_built_is_tried_again_later_and_not_at_once(on_duty, monkeypatch):
    site = on_duty(a_site())
    site.rain("00:00", mm=0)
    forecast(site, [1] * 6)
    monkeypatch.setattr(monitor, "describe", None)
    before = site.loop.snapshot.vitals.evaluations
    site.jump_to("00:06")
    assert site.loop.snapshot.vitals.evaluations == before + 1
