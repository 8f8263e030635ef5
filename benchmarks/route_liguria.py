"""The eight Ligurian gauges as one route: its time lit beside each site's, and the great storms.

The rain and the landslides are real, and are read from SLOPEWATCH_TEST_DATA. The slopes are
simulated: each is the `a83` example, moved to its gauge and scaled to that gauge's rain.
Give a folder to keep the site and route files in it.
"""

import json
import logging
import os
import re
import sys
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import slopewatch

DATA = Path(os.environ.get("SLOPEWATCH_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
RECORDS = DATA / "rain" / "liguria"
# From west to east: each gauge's folder, latitude and longitude.
GAUGES = {
    "5": (43.848, 7.622),
    "6": (43.931, 7.842),
    "7": (43.979, 8.104),
    "2": (44.335, 8.480),
    "1": (44.489, 8.900),
    "8": (44.408, 9.182),
    "3": (44.342, 9.356),
    "4": (44.107, 9.828),
}
FIRST_LISTED = "2008-01-01"


def write_route(folder: Path) -> Path:
    example = files("slopewatch").joinpath("examples/a83.toml").read_text("utf-8")
    example = re.sub(
        r"(?m)^(normaliser|model_name) = .*\n", "", example.partition("[[sensors]]")[0]
    )
    (folder / "sites").mkdir(parents=True, exist_ok=True)
    for name, (latitude, longitude) in GAUGES.items():
        slopewatch.calibrate_rain(RECORDS / name / "rain.csv").save(folder / f"sites/{name}.json")
        text = re.sub(r"(?m)^mean_annual_mm = .*", f'model_file = "{name}.json"', example)
        own = {"id": name, "name": f"Simulated slope {name}", "timezone": "Europe/Rome"}
        for key, value in {**own, "latitude_deg": latitude, "longitude_deg": longitude}.items():
            text = re.sub(rf"(?m)^{key} = .*", f"{key} = {json.dumps(value)}", text, count=1)
        text += '[[sensors]]\nid = "rain-1"\nkind = "rain"\ninterval_minutes = 60\n'
        (folder / f"sites/{name}.toml").write_text(text, "utf-8")
    route = folder / "liguria.toml"
    route.write_text(f'id = "liguria"\nname = "Ligurian coast"\nsites = {[*GAUGES]}\n', "utf-8")
    return route


def main() -> None:
    logging.disable(logging.WARNING)  # notes on how each file was read
    if not RECORDS.is_dir():
        sys.exit("the real records are absent: set SLOPEWATCH_TEST_DATA to their folder")
    with TemporaryDirectory() as temporary:
        route = write_route(Path(sys.argv[1] if sys.argv[1:] else temporary))
        whole = slopewatch.replay_record(route, records=RECORDS, start=FIRST_LISTED).summary
    rows = {}
    for each in (*whole["sites"], whole):
        lit, scores = each["levels"]["warning"], each["scores"]
        rows[each["site"]] = {
            "time lit": f"{lit['share_of_time']:.1%}",
            "spells": lit["spells"],
            "longest (h)": round(lit["longest_hours"]),
            "closure (h)": round(each["hours_closed"]),
            "event days": scores["event_days"],
            "lit during": scores["site"]["warned_during_day"],
            "lit before": scores["site"]["warned_before_day"],
        }
    print(pd.DataFrame(rows).T.to_string())
    shown = ["name", "share_of_time", "warned_during_day", "warned_before_day", "warned_at_time"]
    rules = [whole["scores"][key] for key in ("site", "plain_rule_at_equal_time", "plain_rule")]
    print(pd.DataFrame(rules)[[*shown, "false_alarms"]].to_string(index=False))
    days = pd.DataFrame(whole["scores"]["events"]).set_index("date")
    days = days[["landslides", "peak_rain_24h_mm", "level", "outcome", "lead_hours"]]
    for column in ("landslides", "peak_rain_24h_mm"):
        print(
            f"\nEvent days with the most {column}:", days.nlargest(3, column).to_string(), sep="\n"
        )
    print("\nMissed:", days[days.outcome == "missed"].to_string(), sep="\n")


if __name__ == "__main__":
    main()
