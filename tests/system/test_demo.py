import os
import re
import subprocess
import sys

import httpx

LISTEN_ANYWHERE = os.environ | {"SLOPEWATCH_LISTEN": "127.0.0.1:0"}


def test_the_demo_says_it_is_simulated_signs_one_in_and_tells_its_whole_story(tmp_path):
    command = [sys.executable, "-m", "slopewatch", "demo", "--once", "--speed", "100000"]
    with (
        (tmp_path / "errors").open("w") as errors,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, text=True, env=LISTEN_ANYWHERE
        ) as demo,
        httpx.Client(trust_env=False, timeout=60) as browser,
    ):
        greeting = "".join(demo.stdout.readline() for _ in range(3))
        console, link = re.findall(r"http://\S+", greeting)
        browser.get(link)
        session = browser.get(f"{console}api/v1/session").json()
        lines = demo.stdout.readlines()
    assert (demo.returncode, (tmp_path / "errors").read_text()) == (0, "")
    assert "SIMULATED" in greeting
    assert (session["name"], session["role"]) == ("demo", "admin")
    for site, story in {
        "a83": ["normal → watch", "watch → warning", "6 of 6 signs lit", "sign-6 off"],
        "cutting": ["normal → watch", "→ closure", "road open → closed", "landslide reported"],
        "glen": ["normal → warning", "west on, east on", "2 of 2 signs lit", "through traffic"],
    }.items():
        told = "".join(line for line in lines if f" {site} " in line)
        places = [told.index(words) for words in story]
        assert places == sorted(places)
    warned = re.findall(r"(km-\d+) +normal → warning", "".join(lines))
    assert warned == ["km-2", "km-5", "km-8", "km-13", "km-16"]  # from west to east
