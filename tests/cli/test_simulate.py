import json
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from slopewatch.cli.app import app
from slopewatch.domain.times import parse_instant
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.files import EXAMPLES
from slopewatch.settings.mqtt import MqttSettings
from tests.support.processes import eventually, free_port


@pytest.fixture
def config(tmp_path, mosquitto):
    (tmp_path / "sites").mkdir()
    relays = (
        f'\n[[signs]]\nid = "gate"\nkind = "barrier"\n'
        f'modbus = {{ host = "127.0.0.1", port = {free_port()}, lamp_input = 0 }}\n'
        f'[[signs]]\nid = "web"\n'
        f'http = {{ url = "http://127.0.0.1:{free_port()}", lamp_field = "digitalInput1" }}\n'
    )
    (tmp_path / "sites" / "a83.toml").write_text((EXAMPLES / "a83.toml").read_text() + relays)
    path = tmp_path / "slopewatch.toml"
    path.write_text(f'exercise = true\n[mqtt]\nurl = "{mosquitto.url}"\n')
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def sent_by(mosquitto, *arguments):
    """Each (time, value) that a `simulate` command publishes."""
    heard = []
    with BrokerSession(MqttSettings(url=mosquitto.url), "test", ["slopewatch/a83/#"], heard.append):
        result = run("simulate", *arguments, "--once")
        assert result.exit_code == 0, result.exception
        eventually(lambda: f"Sent {len(heard):,} simulated readings" in result.stderr)
    rows = [json.loads(message.payload) for message in heard]
    return [(parse_instant(row["time"]), row["value"]) for row in rows]


@contextmanager
def simulating(tmp_path, *arguments):
    log = tmp_path / "simulator.log"
    command = [sys.executable, "-m", "slopewatch", "simulate", *map(str, arguments)]
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            eventually(lambda: "Simulating" in log.read_text() or process.poll() is not None)
            yield log
        finally:
            process.terminate()
    assert process.returncode == 0, log.read_text()


def test_a_past_storm_is_sent_whole_and_nothing_from_the_future(config, mosquitto):
    options = "--sensor", "rain-1", "--total-mm", 50, "--hours", 6, "--started-hours-ago", 7
    rows = sent_by(mosquitto, "gauges", config, "a83", *options)
    assert sum(value for _, value in rows) == pytest.approx(50)
    assert time.time() - 1200 < rows[-1][0] <= time.time()


def test_a_failing_slope_speeds_up(config, mosquitto):
    options = "--sensor", "ext-1", "--fails-in-hours", 24, "--history-days", 4
    values = [value for _, value in sent_by(mosquitto, "slope", config, "a83", *options)]
    # At 80 mm a day one day before the end, the last four days hold 80 ln 5 mm.
    assert values[-1] - values[0] == pytest.approx(128.8, abs=5)


def test_a_recorded_file_is_moved_so_that_the_chosen_moment_is_now(config, mosquitto, tmp_path):
    file = tmp_path / "rain.csv"
    rows = (f"2012-01-19T10:{15 * row:02}:00Z,{row + 1}\n" for row in range(4))
    file.write_text("time,rain_mm\n" + "".join(rows))
    options = "--at", "2012-01-19T10:30:00Z"
    sent = sent_by(mosquitto, "file", config, "a83", "rain-1", file, *options)
    assert [value for _, value in sent][:3] == [1, 2, 3]
    assert time.time() - 1200 < sent[2][0] <= time.time()


def test_a_real_deployment_is_sent_nothing_by_accident(config):
    config.write_text(config.read_text().replace("exercise = true", ""))
    assert "set exercise = true, or add --live" in str(
        run("simulate", "gauges", config, "a83").exception
    )


def test_simulated_signs_pass_or_fail_commissioning(config, tmp_path):
    test = "test-sign", config, "a83", "--no-service", "--lit-seconds", 0
    with simulating(tmp_path, "signs", config, "a83", "--stuck-off", "sign-2") as log:
        assert run(*test, "sign-1").exit_code == 0
        eventually(lambda: "sign-1 off (simulated)" in log.read_text())
        assert run(*test, "sign-2", "--timeout-seconds", 0.2).exit_code == 1


def test_simulated_relays_pass_commissioning_but_a_barrier_needs_a_clear_road(config, tmp_path):
    test = "test-sign", config, "a83", "--no-service", "--lit-seconds", 0
    with simulating(tmp_path, "relays", config, "a83"):
        assert "--lower-barrier" in str(run(*test, "gate").exception)
        assert "a83 gate: passed" in run(*test, "gate", "--lower-barrier").stdout
        assert "a83 web: passed" in run(*test, "web").stdout
