"""Site files and deployments for tests, all with the A83's risk model."""

import re

from slopewatch.settings.files import EXAMPLES

CLIMATE = "[rain]\nmean_annual_mm = 3041\nnormaliser = 8.0\n"
SIGN = '[[signs]]\nid = "sign-1"\n'
# Limits on risk that no test storm reaches, for tests of rain rules alone.
RULES_ONLY = "[ladder.warning]\npir_per_year = 0.5\n[ladder.closure]\npir_per_year = 1.0\n"


def gauge(name="rain-1", minutes=15, **keys):
    return _sensor(name, "rain", minutes, keys)


def extensometer(name="ext-1", minutes=60, **keys):
    return _sensor(name, "displacement", minutes, keys)


def rule(mm, hours, level="warning"):
    return (
        f'[[rain.rules]]\nkind = "total"\nlevel = "{level}"\n'
        f"depth_mm = {mm}\nwindow_hours = {hours}\n"
    )


def site_text(*tables, site_id="a83"):
    """The bundled A83 without its live tables, followed by the given ones."""
    example = (EXAMPLES / "a83.toml").read_text("utf-8")
    head = example[: re.search(r"^\[rain\]", example, re.MULTILINE).start()]
    return head.replace('id = "a83"', f'id = "{site_id}"', 1) + "\n".join(tables)


def write_deployment(folder, *sites, mqtt_url=None, listen="127.0.0.1:0", extra=""):
    """Write a deployment with the given site and route texts, by default the bundled A83."""
    (folder / "sites").mkdir(parents=True, exist_ok=True)
    for number, text in enumerate(sites or [(EXAMPLES / "a83.toml").read_text("utf-8")]):
        kind = "route" if re.search(r"^sites = ", text, re.MULTILINE) else "site"
        (folder / f"{kind}s").mkdir(exist_ok=True)
        (folder / f"{kind}s" / f"{kind}-{number}.toml").write_text(text, "utf-8")
    mqtt = f'url = "{mqtt_url}"' if mqtt_url else "embedded_port = 0"
    config = folder / "slopewatch.toml"
    config.write_text(f'{extra}\n[mqtt]\n{mqtt}\n[http]\nlisten = "{listen}"\n', "utf-8")
    return config


def _sensor(name, kind, minutes, keys):
    lines = [f'id = "{name}"', f'kind = "{kind}"', f"interval_minutes = {minutes}"]
    lines += [f"{key} = {value!r}" for key, value in keys.items()]
    return "[[sensors]]\n" + "\n".join(lines) + "\n"
