"""`read`, `import` and `export`, as a user runs them."""

from slopewatch.domain.events import EventKind
from slopewatch.store import log
from slopewatch.store.database import Database
from tests.support.processes import slopewatch
from tests.support.record_files import saved
from tests.support.sites import write_deployment

RAIN = "Time;Rain (in)\n13.07.2020 10:00;0,1\n13.07.2020 10:15;#?\n13.07.2020 10:30;0,2\n"


def test_read_prints_data_and_says_the_rest_apart(tmp_path):
    done = slopewatch("read", saved(tmp_path, RAIN), "--timezone", "Europe/London")
    assert done.stdout.split() == [
        "time,value",
        "2020-07-13T09:00:00Z,2.54",
        "2020-07-13T09:15:00Z,",
        "2020-07-13T09:30:00Z,5.08",
    ]
    assert "gauge.csv: line 3 is unknown: '#?' is not a number" in done.stderr


def test_a_file_that_is_absent_exits_2(tmp_path):
    done = slopewatch("read", tmp_path / "absent.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith("absent.csv: No such file or directory\n")


def test_importing_twice_changes_nothing_and_the_future_is_refused(tmp_path):
    config = write_deployment(tmp_path)
    file = saved(tmp_path, RAIN + "13.07.2150 10:45;0,3\n")
    first, second = (slopewatch("import", config, "a83", "rain-1", file) for _ in range(2))
    assert "2 readings stored, 0 unchanged" in first.stdout
    assert "1 of 3 rows refused as dated in the future" in first.stderr
    assert "0 readings stored, 2 unchanged" in second.stdout

    with Database(tmp_path / "data/slopewatch.db") as database, database.read() as db:
        assert [event.kind for event in log.find(db)] == [EventKind.DATA_CHANGED]
        with database.write():  # as the service might be
            later = slopewatch("export", config, "a83", "rain-1", "--from", "2020-07-13T10:30")
    assert later.stdout == "time,value\n2020-07-13T09:30:00Z,5.08\n"


def test_export_creates_no_database(tmp_path):
    done = slopewatch("export", write_deployment(tmp_path), "a83", "rain-1")
    assert (done.returncode, done.stdout) == (0, "time,value\n")
    assert not (tmp_path / "data").exists()
