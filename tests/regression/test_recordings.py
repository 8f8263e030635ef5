"""Regression checks: the service does what it did when these recordings were made.

They show that nothing has changed, not that it is right. After a change that is meant, run this
file with SLOPEWATCH_RECORD=1 and read the difference in git before committing it.
"""

import os
from pathlib import Path

import pytest

from tests.regression.replays import REPLAYS, digest
from tests.regression.storms import STORMS, transcript

RECORDINGS = Path(__file__).parent / "recordings"


def recorded(name, lines):
    path = RECORDINGS / f"{name}.txt"
    if os.environ.get("SLOPEWATCH_RECORD"):
        path.write_text("\n".join(lines) + "\n", "utf-8")
    return path.read_text("utf-8").splitlines()


@pytest.mark.parametrize("name", STORMS)
def test_a_scripted_storm_gives_the_recorded_log_messages_and_commands(name, tmp_path):
    lines = transcript(name, tmp_path)
    assert lines == recorded(name, lines)


@pytest.mark.parametrize("name", REPLAYS)
def test_a_real_record_gives_the_recorded_timeline(name, records, tmp_path):
    lines = digest(name, records, tmp_path)
    assert lines == recorded(f"replay_{name}", lines)
