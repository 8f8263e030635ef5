"""The guide's first network, followed block by block with forty made-up slopes."""

import json
import re
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
from paho.mqtt import publish, subscribe

from tests.support.processes import eventually, free_port
from tests.system.test_guide import GUIDE, LONG_RUNNING, Newcomer

PAGE = (GUIDE / "first-network.md").read_text("utf-8")


def write_sheet(folder, example):
    """The guide's rows, and 37 more like them."""
    rows = [
        f"s{n},Slope {n},{56.3 + n / 500},-4.6,Road {n % 3},rockfall,{n**2},90,{n},12,900,70\n"
        for n in range(1, 38)
    ]
    (folder / "slopes.csv").write_text(example + "".join(rows), "utf-8")


def write_simulated_rain(folder):
    chance, start = np.random.default_rng(1), datetime(2010, 1, 1, tzinfo=UTC)
    depths = chance.exponential(9, 2000) * (chance.random(2000) < 0.5)
    rows = (f"{start + timedelta(days=n):%Y-%m-%d},{mm:.1f}\n" for n, mm in enumerate(depths))
    (folder / "rain.csv").write_text("date,rain_mm\n" + "".join(rows), "utf-8")


def replace_line(path, start, line):
    text, count = re.subn(f"(?m)^{start}.*\n", line, path.read_text("utf-8"))
    assert count == 1
    path.write_text(text, "utf-8")


def test_the_guide_leads_to_a_ranked_network_whose_signs_light(tmp_path, monkeypatch):
    for name in ("SLOPEWATCH_URL", "SLOPEWATCH_MQTT_URL"):
        monkeypatch.delenv(name, raising=False)
    write_simulated_rain(tmp_path)
    roads, broker = tmp_path / "roads", {"hostname": "127.0.0.1", "port": free_port()}
    with ExitStack() as running:
        newcomer = Newcomer(tmp_path, running)
        steps = {
            "sh": newcomer.type_in,
            "text": newcomer.expect,
            "csv": lambda text: write_sheet(tmp_path, text),
            "toml": lambda text: replace_line(roads / "templates/slope.toml", "mean_annual", text),
        }
        for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
            if text.startswith(LONG_RUNNING):
                port = f"embedded_port = {broker['port']}\n"
                replace_line(roads / "slopewatch.toml", "embedded_port", port)
                newcomer.start(text)
            else:
                steps[language](text)

        gauge, *signs = re.findall(r"`(slopewatch/\S+)`", PAGE)
        now = datetime.now(UTC)
        times = ((now - timedelta(minutes=15 * n)).isoformat() for n in range(24, -1, -1))
        storm = [(gauge, json.dumps({"time": time, "value": 3}), 1) for time in times]
        publish.multiple(storm, **broker)
        for sign in signs:
            eventually(lambda s=sign: b'"on"' in subscribe.simple(s, **broker).payload)

        newcomer.type_in("slopewatch network rank roads --json")
    ranking = json.loads(newcomer.output)
    assert (len(ranking["sites"]), len(ranking["routes"]), len(signs)) == (40, 5, 2)
    assert (tmp_path / "ranking.html").exists()
