"""`inventory import` of 5,000 simulated slopes, beside `check` reading the files that it wrote.

Each is a whole process. Exits 1 if an import takes a minute of processor time.
"""

import csv
import random
import sys
import tempfile
from pathlib import Path

from replay_speed import timed

ROWS = 5000
SITES_ON_A_ROUTE = 25
MOST_S = 60
HAZARDS = ("rockfall", "debris_flow", "soil_slide", "embankment_failure")


def write_sheet(path: Path, traffic_growth: float) -> None:
    chance = random.Random(1)
    rows = [
        {
            "id": f"slope-{number}",
            "name": f"Slope {number}",
            "latitude": round(44 + number // SITES_ON_A_ROUTE * 0.01, 5),
            "longitude": round(8 + number % SITES_ON_A_ROUTE * 0.01, 5),
            "route": f"Road {number // SITES_ON_A_ROUTE}",
            "hazard": chance.choice(HAZARDS),
            "volume_m3": round(10 ** chance.uniform(-1, 4), 1),
            "length_m": chance.randint(20, 600),
            "events": chance.randint(0, 30),
            "years": chance.randint(5, 40),
            "vehicles_per_day": round(10 ** chance.uniform(2, 4.5) * traffic_growth),
            "speed_km_per_h": chance.choice((50, 70, 90, 110, 130)),
        }
        for number in range(ROWS)
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        roads, sheet = Path(folder, "roads"), Path(folder, "slopes.csv")
        importing = ["-m", "slopewatch", "inventory", "import", roads, sheet]
        timed(["-m", "slopewatch", "init", roads, "--empty"])
        write_sheet(sheet, 1.0)
        imports = {"First import": timed(importing), "The same sheet again": timed(importing)}
        write_sheet(sheet, 1.1)
        imports["Every row changed"] = timed(importing)
        reference = timed(["-m", "slopewatch", "check", roads])
    print(f"{f'{ROWS:,} rows':<24}{'Clock':>9}{'Processor':>18}")
    for name, (clock_s, used_s) in ({"check": reference} | imports).items():
        print(f"{name:<24}{clock_s:>7.1f} s{used_s:>9.1f} s ({used_s / reference[1]:.1f}×)")
    met = all(used_s < MOST_S for _, used_s in imports.values())
    print(f"Target, each import under {MOST_S} s: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
