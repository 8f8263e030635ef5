"""A deployment whose route, `coast`, owns a gauge and a pair of signs, which its sites share."""

from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule, site_text, write_deployment

USE = '[[sensors]]\nid = "rain-1"\nuse = "coast/rain-1"\n'
SIGNS = '[[signs]]\nid = "north"\n[[signs]]\nid = "south"\n'


def member(site_id, *tables, km=0):
    """An A83 that lies `km` further north."""
    text = site_text(*tables, site_id=site_id)
    head, name, rest = text.partition("\nname = ")
    text = f'{head}{name}"Slope {site_id}"\n' + rest.partition("\n")[2]
    return text.replace("latitude_deg = 56.22", f"latitude_deg = {56.22 + km / 111.2:.4f}", 1)


def route_text(*tables, sites=("km-12", "km-14"), route_id="coast", name="Coast road"):
    return f'id = "{route_id}"\nname = "{name}"\nsites = {list(sites)}\n' + "\n".join(tables)


def coast():
    """km-12 warns at 20 mm in an hour, and km-14 at 40 mm. Neither has signs of its own."""
    return (
        member("km-12", CLIMATE, rule(20, 1), RULES_ONLY, USE, km=12),
        member("km-14", CLIMATE, rule(40, 1), RULES_ONLY, USE, km=14),
        route_text(gauge(), SIGNS),
    )


def write_coast(folder, **options):
    return write_deployment(folder, *coast(), **options)
