"""`status`: the current risk of every site."""

from typing import Annotated, Any

import typer

from slopewatch.cli.common import AsJson, note, print_json
from slopewatch.cli.duty.remote import Remote, Url, print_table, printable, to_the_second
from slopewatch.domain.errors import first_few
from slopewatch.domain.states import Level

commands = typer.Typer()


@commands.command()
def status(
    site: Annotated[
        str | None, typer.Argument(metavar="[SITE_ID]", help="Show this site or route in full.")
    ] = None,
    url: Url = None,
    routes: Annotated[bool, typer.Option("--routes", help="Only the routes.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show the current risk of every route and site, the most urgent first."""
    remote = Remote(url)
    found = remote.ask("GET", "routes" if routes else "sites", *filter(None, [site]))
    for problem in remote.problems():
        note(f"warning: the service is unhealthy, so this may be out of date: {printable(problem)}")
    if as_json:
        print_json(found)
    elif site:
        _print_in_full(found)
    else:
        if not routes and (of_routes := remote.ask("GET", "routes")):
            print_sites(of_routes)
            print()
        print_sites(found)


def print_sites(sites: list[Any]) -> None:
    if any(site["exercise"] for site in sites):
        print("EXERCISE: none of this is real.")
    sites = sorted(
        sites, key=lambda site: (-Level(site["level"]).rank, -(site["pir_per_year"] or 0))
    )
    first = "ROUTE" if sites and sites[0].get("sites") else "SITE"
    print_table(
        (first, "LEVEL", "ROAD", "DATA", "PIR/YEAR", "EVENT IN 24H", "SIGNS", "AS OF", "WHY"),
        [
            (
                site["id"],
                site["level"],
                _road(site),
                site["data_state"],
                site["pir_per_year"] and f"{site['pir_per_year']:.1e}",
                _chance(site["event_probability_24h"]),
                _signs(site["signs"]),
                to_the_second(site["time"]),
                site["summary"],
            )
            for site in sites
        ],
    )


def _road(site: Any) -> str:
    road = site["road"]
    by = f" (by {first_few(road['imposed_by'], 3)})" if road.get("imposed_by") else ""
    return f"{site['road_state']}{by}" + " (closure advised)" * bool(road["closure_advised"])


def _chance(probability: float | None) -> str:
    return "unknown" if probability is None else f"{float(f'{100 * probability:.2g}'):g}%"


def _signs(signs: list[Any]) -> str:
    if not signs:
        return "none"
    faults = sum(sign["fault"] for sign in signs)
    wanted = sum(sign["wanted"] == "on" for sign in signs)
    lit = sum(sign["sensed"] == "on" for sign in signs)
    text = f"{lit}/{len(signs)} lit" + f", {wanted} commanded" * (wanted != lit)
    return text + f", {faults} at fault" * bool(faults)


def _print_in_full(site: Any) -> None:
    print_sites([site])
    print()
    for line in (*site.get("faults", ()), *site["reasons"], *site["data_notes"]):
        print(f"- {printable(line)}")
    if sensors := site["sensors"]:
        print()
        print_table(
            ("SENSOR", "STATE", "LAST READING", "DETAIL"),
            [(s["id"], s["state"], to_the_second(s["last_reading"]), s["detail"]) for s in sensors],
        )
    if signs := site["signs"]:
        print()
        print_table(
            ("SIGN", "WANTED", "STATE", "HELD UNTIL", "DETAIL"),
            [
                (
                    sign["id"],
                    sign["wanted"],
                    sign["state"],
                    sign["override"] and to_the_second(sign["override"]["until"]),
                    sign["detail"],
                )
                for sign in signs
            ],
        )
