"""`init` and `check`: write a deployment's settings, and validate them."""

from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.common import Config, note, output_file
from slopewatch.domain.errors import InputError

commands = typer.Typer()


@commands.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the settings.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="The site to start from.")] = "a83",
) -> None:
    """Write a commented deployment that is ready to run."""
    from slopewatch.settings.files import EXAMPLES, example_names

    if example not in example_names():
        raise InputError(f"no example is named {example!r}; use: {', '.join(example_names())}")
    config = folder / "slopewatch.toml"
    sources = {
        config: EXAMPLES / "deployment" / "slopewatch.toml",
        folder / "sites" / f"{example}.toml": EXAMPLES / f"{example}.toml",
    }
    for target in sources:
        if target.exists():
            raise InputError(
                f"{target} already exists, and is left as it is; choose another folder"
            )
    for target, source in sources.items():
        with output_file(target) as file:
            file.write(source.read_text("utf-8"))
        print(f"wrote {target}")
    note(f"Next: slopewatch check {config}, then slopewatch run {config}")


@commands.command()
def check(config: Config) -> None:
    """Validate the deployment file and its site files."""
    from slopewatch.decision.explain import MEASURE_NAMES, figure
    from slopewatch.riskengine.limits import MEASURES, RiskLimits
    from slopewatch.runtime.checks import check_settings
    from slopewatch.settings.files import load_settings

    settings = load_settings(config)
    check_settings(settings)
    for site in settings.sites.values():
        print(f"{site.id}: {len(site.sensors)} sensors, {len(site.signs)} signs")
        for level, limits in RiskLimits(site).by_level.items():
            for measure in MEASURES:
                if limit := getattr(limits, measure):
                    print(f"  {level}: {MEASURE_NAMES[measure]} of {figure(measure, limit)}")
        for rule in site.rain.rules if site.rain else ():
            print(f"  {rule.level}: {rule.label}")
        if site.gauges and site.rain and not site.rain.model.calibrated:
            note(f"{site.id}: the rain model is uncalibrated; see `slopewatch calibrate`")
        quorum = min(site.movement.quorum, site.movement.smallest_quorum)
        if 0 < len(site.displacement_sensors) < quorum:
            note(f"{site.id}: too few sensors for movement to close it; lower movement.quorum")
        if site.closure.mode == "automatic" and not any(s.kind == "barrier" for s in site.signs):
            note(f"{site.id}: closes automatically, but has no barrier to do it with")
    if settings.deployment.mqtt.url is None:
        note("No broker is set, so an embedded one is used: it keeps nothing across a restart.")
    print(f"{settings.path} is valid")
