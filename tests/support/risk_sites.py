"""The bundled examples with some risk inputs changed, and small sites made for one test."""

from functools import cache

from slopewatch.settings.files import load_site
from slopewatch.settings.risk import Case
from slopewatch.settings.site import Site

example = cache(load_site)


def changed(name, **changes):
    """`changed("a83", traffic={"speed_mph": 40})`, as a case in the site file would do it."""
    site = example(name)
    risk = site.risk.under(Case(id="changed", set={"cases": [], **changes}))
    return Site(**{key: getattr(site, key) for key in site.model_fields_set} | {"risk": risk})


def rock_road(classes, trips_per_year=365.25, **traffic):
    """A road with one user, under rockfalls that only strike unless a class says otherwise."""
    plain = {"reaches_vehicle": 1, "collision": 0, "fatality_if_collision": 0}
    hazard = {
        "id": "cut",
        "kind": "rockfall",
        "slope_length_m": 100,
        "classes": [{"id": f"class-{n}", **plain, **each} for n, each in enumerate(classes)],
    }
    users = [{"id": "user", "trips_per_year": trips_per_year}]
    risk = {"traffic": traffic, "users": users, "hazards": [hazard]}
    return Site(id="road", name="Road", latitude_deg=0, longitude_deg=0, risk=risk)


def measure(kind, in_place=True, **inputs):
    return {"id": kind, "kind": kind, "in_place": in_place, **inputs}
