"""Made-up inventories, and a deployment to import them into."""

import csv
import json

from slopewatch.settings.files import load_settings
from tests.support.commands import command

ROW = {
    "id": "km-1",
    "name": "Quarry cut",
    "latitude": 56.221,
    "longitude": -4.841,
    "route": "coast",
    "hazard": "rockfall",
    "volume_m3": 2.5,
    "length_m": 120,
    "events": 4,
    "years": 10,
    "vehicles_per_day": 4039,
    "speed_km_per_h": 80,
}


def row(number, **cells):
    return ROW | {"id": f"km-{number}", "latitude": round(56.221 + number / 100, 3)} | cells


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for each in rows for key in each)))
        writer.writeheader()
        writer.writerows(rows)
    return path


class Roads:
    """An empty deployment, with its sheet beside it."""

    def __init__(self, parent):
        self.folder, self.sheet = parent / "roads", parent / "slopes.csv"
        self.folder.mkdir(parents=True)
        (self.folder / "slopewatch.toml").touch()

    def run(self, *options):
        return command("inventory", "import", self.folder, self.sheet, *options)

    def imports(self, *rows, options=()):
        if rows:
            write_csv(self.sheet, rows)
        done = self.run("--json", *options)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def refuses(self, *rows, options=()):
        """The error, once it is sure that nothing was written."""
        if rows:
            write_csv(self.sheet, rows)
        before, done = self.contents(), self.run(*options)
        assert (done.returncode, done.stdout) == (2, ""), done.stderr
        assert self.contents() == before
        return done.stderr

    def contents(self):
        paths = self.folder.rglob("*")
        return {str(p.relative_to(self.folder)): p.is_file() and p.read_bytes() for p in paths}

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text, "utf-8")
        return self.folder / name

    def text(self, name):
        return (self.folder / name).read_text("utf-8")

    def edit(self, name, old, new):
        assert old in self.text(name)
        self.write(name, self.text(name).replace(old, new))

    def append(self, name, text):
        self.write(name, self.text(name) + text)

    def __getitem__(self, site_id):
        return load_settings(self.folder, {}).sites[site_id]

    def gauges(self, site_id):
        site = self[site_id]
        return ["/".join(site.sensor_key(gauge.id)) for gauge in site.gauges]
