"""Real time-series databases on loopback. Each has a `url`, and `settings()` that point at it."""

import json

import httpx

from slopewatch.settings.influx import InfluxSettings
from tests.support.processes import Server, eventually, free_port, require


class _Database(Server):
    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def settings(self, **changes):
        return InfluxSettings(**{"url": self.url} | changes)

    def request(self, method, path, **options):
        with httpx.Client(verify=False, trust_env=False, timeout=60) as client:
            return client.request(method, self.url + path, **options)


class InfluxDb(_Database):
    """InfluxDB 1.x with the database `slopewatch`. `admin` is a user name and password."""

    def __init__(self, folder, admin=None):
        port, self.admin = free_port(), admin
        config = folder / "influxdb.conf"
        config.write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{port}"\nlog-enabled = false\n'
            f"auth-enabled = {json.dumps(bool(admin))}\n"
        )
        command = [require("influxd", "influxdb"), "run", "-config", config]
        super().__init__(command, port, folder / "influxdb.log")

    def __enter__(self):
        super().__enter__()
        try:
            if self.admin:
                self.query(
                    "CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.admin)
                )
            self.query("CREATE DATABASE slopewatch")
        except BaseException:
            self.kill()
            raise
        return self

    def query(self, text, database="slopewatch"):
        """The rows of an InfluxQL statement, as dicts with `time` in milliseconds."""
        form = {"q": text, "db": database, "epoch": "ms"}
        reply = self.request("POST", "/query", data=form, auth=self.admin)
        result = reply.raise_for_status().json()["results"][0]
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


class VictoriaMetrics(_Database):
    """Takes InfluxDB's v2 writes, and names each series `<measurement>_<field>`."""

    def __init__(self, folder):
        port = free_port()
        command = [
            require("victoria-metrics"),
            f"-httpListenAddr=127.0.0.1:{port}",
            f"-storageDataPath={folder}/victoria",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=64MB",
        ]
        super().__init__(command, port, folder / "victoria-metrics.log")

    def points(self, selector, expected):
        """Times in milliseconds and values, once that many have become searchable."""

        def found():
            self.request("GET", "/internal/force_flush")
            lines = self.request("GET", "/api/v1/export", params={"match[]": selector}).text
            series = [json.loads(line) for line in lines.splitlines()]
            points = [p for s in series for p in zip(s["timestamps"], s["values"], strict=True)]
            return len(points) >= expected and sorted(points)

        return eventually(found)
