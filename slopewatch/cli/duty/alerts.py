"""`alert` and `quarantine`: alerts, failed deliveries and refused messages."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from slopewatch.cli.common import AsJson, print_json
from slopewatch.cli.duty.actions import EndTime, Hours, Reason
from slopewatch.cli.duty.remote import Most, OneSite, Remote, Url, print_table, to_the_second

commands = typer.Typer()
alert = typer.Typer(help="List, acknowledge and shelve alerts.", no_args_is_help=True)
quarantine = typer.Typer(help="List and re-run refused messages.", no_args_is_help=True)
commands.add_typer(alert, name="alert")
commands.add_typer(quarantine, name="quarantine")

AlertId = Annotated[int, typer.Argument(metavar="ID", min=1, help="From `alert list`.")]


@alert.command("list")
def list_alerts(
    site: OneSite = None,
    closed_too: Annotated[bool, typer.Option("--all", help="Closed ones too.")] = False,
    most: Most = 100,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show open alerts, newest first."""
    found = Remote(url).pages("alerts", most, site=site, include_closed=closed_too)
    _show(found, as_json, "No alert is open.", _ALERT_HEADINGS, _alert_row)


@alert.command()
def acknowledge(
    alert_id: AlertId,
    note: Annotated[str, typer.Option(help="For the audit trail.")] = "",
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Say that you have seen an alert, which stops its escalation."""
    _show_alert(Remote(url).ask("POST", "alerts", alert_id, "acknowledge", note=note), as_json)


@alert.command()
def shelve(
    alert_id: AlertId,
    reason: Reason,
    hours: Hours = None,
    until: EndTime = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Silence an alert for a time. No sign changes."""
    shelved = Remote(url).ask(
        "POST", "alerts", alert_id, "shelve", reason=reason, hours=hours, until=until
    )
    _show_alert(shelved, as_json)


@alert.command()
def undelivered(most: Most = 100, url: Url = None, as_json: AsJson = False) -> None:
    """Show the messages that finally failed to reach their channel."""
    _show(
        Remote(url).pages("deliveries", most, state="failed"),
        as_json,
        "No delivery has failed.",
        ("QUEUED", "CHANNEL", "TITLE", "ERROR"),
        lambda each: (to_the_second(each["queued"]), each["channel"], each["title"], each["error"]),
    )


@quarantine.command("list")
def list_quarantine(
    site: OneSite = None, most: Most = 100, url: Url = None, as_json: AsJson = False
) -> None:
    """Show refused messages and why, newest first. With --json, their payloads too."""
    _show(
        Remote(url).pages("quarantine", most, site=site),
        as_json,
        "The quarantine is empty.",
        ("RECEIVED", "ORIGIN", "REASON"),
        lambda each: (to_the_second(each["received"]), each["origin"][:80], each["reason"]),
    )


@quarantine.command()
def rerun(
    trust_times: Annotated[
        bool, typer.Option("--trust-times", help="Our clock was wrong, not the sensors'.")
    ] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Decode the quarantine again, after a fix to the settings has been reloaded."""
    done = Remote(url).ask("POST", "quarantine", "rerun", trust_times=trust_times)
    if as_json:
        print_json(done)
    else:
        print(
            "{messages} message(s) admitted, with {readings} new reading(s); "
            "{still_refused} still refused".format(**done)
        )


_ALERT_HEADINGS = ("ID", "OPENED", "SITE", "KIND", "STATE", "SUMMARY")


def _alert_row(alert: Any) -> Sequence[object]:
    state = "UNACKNOWLEDGED"
    if alert["closed"]:
        state = "closed"
    elif alert["shelved"]:
        state = f"shelved until {to_the_second(alert['shelved']['until'])}"
    elif alert["acknowledged"]:
        state = f"acknowledged by {alert['acknowledged']['operator']}"
    opened = to_the_second(alert["opened"])
    return alert["id"], opened, alert["site"], alert["kind"], state, alert["summary"]


def _show_alert(alert: Any, as_json: bool) -> None:
    if as_json:
        print_json(alert)
    else:
        print_table(_ALERT_HEADINGS, [_alert_row(alert)])


def _show(
    found: list[Any],
    as_json: bool,
    if_none: str,
    headings: Sequence[str],
    row: Callable[[Any], Sequence[object]],
) -> None:
    if as_json:
        print_json(found)
    elif found:
        print_table(headings, [row(each) for each in found])
    else:
        print(if_none)
