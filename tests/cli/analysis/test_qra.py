import json
import os
import subprocess
import sys

import pytest

from slopewatch.decision.road import Instruction
from slopewatch.decision.state import SiteState, Suspension
from slopewatch.domain.readings import Reading
from slopewatch.settings.files import EXAMPLES
from slopewatch.store import readings, state
from slopewatch.store.database import Database
from tests.support.processes import slopewatch


def qra(*arguments, **environment):
    return slopewatch("qra", *arguments, env=os.environ | environment)


def test_json_alone_goes_to_standard_output(tmp_path):
    result = json.loads(qra("a83", "--json", "--report", tmp_path / "new" / "a83.html").stdout)
    assert result["fn"][0] == {
        "n": 1,
        "f": pytest.approx(2.570e-3, rel=0.002),
        "zone": "unacceptable",
    }
    assert {"pir_per_trip", "users", "pll_per_year", "fn"} <= result["mitigated"].keys()
    assert (tmp_path / "new" / "a83.html").read_text(encoding="utf-8").startswith("<!doctype html>")


def test_the_table_keeps_users_text_as_text_in_any_encoding(tmp_path):
    text = (EXAMPLES / "canmore.toml").read_text(encoding="utf-8")
    site = tmp_path / "site.toml"
    site.write_text(text.replace("Highest plausible", r"[/bold]\u001b[2J"), encoding="utf-8")
    shown = qra(site, PYTHONIOENCODING="ascii").stdout
    assert "2.92e-4" in shown
    assert "[/bold] [2J" in shown


def test_a_slide_is_classed_by_its_stored_displacement_in_mm_and_in_service(tmp_path):
    (tmp_path / "sites").mkdir()
    text = (EXAMPLES / "gipuzkoa.toml").read_text(encoding="utf-8")
    text = text.replace('id = "c9g-1"', 'id = "c9g-1"\nunit = "cm"\nfactor = -2')
    (tmp_path / "sites" / "g.toml").write_text(text, encoding="utf-8")
    (tmp_path / "slopewatch.toml").write_text('[store]\npath = "kept.db"')
    with Database(tmp_path / "kept.db") as database, database.write() as db:
        # 0.5 mm a day; then no-data codes; then nonsense while it is out of service.
        sent = [-n / 40 for n in range(90)] + [-9999] * 5 + [-500] * 5
        readings.add(
            db, [Reading("gipuzkoa", "c9g-1", 1.7e9 + n * 86400, v) for n, v in enumerate(sent)]
        )
        out = Suspension("c9g-1", 1.7e9 + 95 * 86400, Instruction("duty-operator", "repair", 1.8e9))
        state.put(db, "site", "gipuzkoa", SiteState(suspensions=(out,)).to_json())
    result = json.loads(qra("gipuzkoa", "--config", tmp_path / "slopewatch.toml", "--json").stdout)
    second = result["sections"][1]
    assert (second["id"], second["damage_class"], second["risk_class"]) == ("C9G", "C", "very_high")
    assert second["measured"]["cumulative_mm"] == pytest.approx(89 * 0.5)


def test_a_report_never_overwrites_the_site_file(tmp_path):
    site, text = tmp_path / "site.toml", (EXAMPLES / "a85.toml").read_bytes()
    site.write_bytes(text)
    assert (qra(site, "--report", site).returncode, site.read_bytes()) == (2, text)


def test_an_unknown_site_exits_2():
    result = qra("a84")
    assert (result.returncode, result.stdout) == (2, "")
    assert "a83, a85" in result.stderr


def test_the_python_api_loads_only_what_is_used():
    script = (
        "import sys, slopewatch; assert 'numpy' not in sys.modules;"
        "slopewatch.assess(slopewatch.load_site('canmore'));"
        "assert not {'scipy', 'pandas', 'jinja2', 'plotly'} & set(sys.modules);"
        "from slopewatch import *; assert not hasattr(slopewatch, 'asses')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
