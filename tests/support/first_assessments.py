"""Site files as an inventory gives them, with risks that can be worked by hand."""

from tests.support.routes import route_text

YEAR_S = 365.25 * 86400
# With no chance of death by running into debris, a trip's PIR for one fall a year is
# 5 m / (20 m/s) / a year, times one lane of two, times 0.3.
PIR_PER_TRIP_AND_FALL = 5 / 20 / YEAR_S * 0.5 * 0.3
TRIPS_PER_YEAR = 470  # the preset commuter's


def cut(site_id, falls=10, vehicles=2000, length_m=100, occupants=1, extra="", name=None):
    """A rock cut with so many falls a year."""
    return f"""id = "{site_id}"
name = '''{name or f"Cut {site_id}"}'''
latitude_deg = 44.4
longitude_deg = 8.9
[risk.traffic]
vehicles_per_day = {vehicles}
speed_km_per_h = 72
vehicles = [{{ name = "all", share = 1, occupants = {occupants} }}]
[[risk.hazards]]
id = "rock"
kind = "rockfall"
volume_m3 = 3
length_m = {length_m}
events = {falls * 10}
years = 10
fatality_if_collision_at_60_km_per_h = 0
{extra}"""


def fence(effectiveness, in_place, cost=None):
    return (
        f'[[risk.measures]]\nid = "fence"\nkind = "fence"\neffectiveness = {effectiveness}\n'
        f"in_place = {str(in_place).lower()}\n" + (f"cost_per_year = {cost}\n" if cost else "")
    )


def unassessed(site_id):
    return f'id = "{site_id}"\nname = "Wall"\nlatitude_deg = 44.4\nlongitude_deg = 8.9\n'


def pll(falls, vehicles=2000, occupants=1):
    return PIR_PER_TRIP_AND_FALL * falls * vehicles * 365.25 * occupants


def twelve_cuts():
    """Each gives a commuter 1.12e-5 a year, and the road 1.34e-4."""
    names = [f"km-{n}" for n in range(1, 13)]
    return *(cut(name, falls=20) for name in names), route_text(sites=names)
