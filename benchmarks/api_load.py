"""From a reading to its sign command: with nobody asking, and while the API is kept busy.

Run: python benchmarks/api_load.py [--sites 1000] [--warnings 40]
"""

import argparse
import multiprocessing
import os
import random
import threading
import time
import traceback
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue

import httpx
import numpy as np
import psutil
import rig

from slopewatch.admin.accounts import Accounts
from slopewatch.domain.accounts import Role
from slopewatch.domain.times import DAY_S, iso
from slopewatch.simulators.storm import weather
from slopewatch.store.database import Database

STORM_MM = 26  # over both of the example's rules
READINGS = "/api/v1/sites/s0/sensors/rain-1/readings?from={since}&limit=5000"
UPLOAD = "/replay"
# For each load, its clients and what each asks for, again and again.
LOADS = {
    "nobody asking": (0, []),
    "100 live streams": (100, ["/api/v1/stream"]),
    "8 clients reading every status, and the feeds": (
        8,
        ["/api/v1/sites", "/api/v1/sites.geojson", "/feeds/cap.atom", "/feeds/datex2.xml"],
    ),
    "8 clients running the heaviest queries": (
        8,
        [READINGS, "/api/v1/audit.json", "/api/v1/sites/s{n}/assessment"],
    ),
    "replays of 10 years, uploaded one after another": (1, [UPLOAD]),
}


def keep_asking(client, paths, sites, answered):
    since, chance = iso(time.time() - 90 * DAY_S), random.Random(threading.current_thread().name)
    while True:
        path = chance.choice(paths).format(since=since, n=chance.randrange(sites))
        with client.stream("GET", path) as reply:
            reply.raise_for_status()
            with answered.get_lock():
                answered.value += 1
            for _ in reply.iter_raw():
                pass


def keep_uploading(client, _paths, _sites, answered):
    rain = weather(1e9, 3653, mean_annual_mm=3041, seed=1)
    rows = zip(rain.times_s.tolist(), rain.values.tolist(), strict=True)
    record = "time,rain_mm\n" + "".join(f"{iso(time_s)},{mm:.1f}\n" for time_s, mm in rows)
    while True:
        reply = client.post(UPLOAD, data={"site": "s0"}, files={"rain": ("rain.csv", record)})
        assert reply.status_code in (303, 409), reply.status_code  # 409 while the last one runs
        answered.value += reply.status_code == 303
        time.sleep(2)


def clients(url, tokens, paths, sites, answered):
    def give_up(failure):
        traceback.print_exception(failure.exc_value)
        os._exit(1)

    threading.excepthook = give_up
    for token in tokens:
        headers = {"Authorization": f"Bearer {token}"}
        client = httpx.Client(
            base_url=url, headers=headers, timeout=600, trust_env=False, verify=False
        )
        work = keep_uploading if paths == [UPLOAD] else keep_asking
        threading.Thread(target=work, args=(client, paths, sites, answered)).start()
    threading.Event().wait()


@contextmanager
def load(url, tokens, paths, sites):
    """Gives the count of requests answered. A failed load must not pass for a light one."""
    context = multiprocessing.get_context("spawn")
    answered = context.Value("i")
    process = context.Process(target=clients, args=(url, tokens, paths, sites, answered))
    process.start()
    try:
        rig.eventually(lambda: answered.value >= len(tokens) or not process.is_alive(), 300)
        time.sleep(2)
        yield answered
        assert process.is_alive(), "a client failed"
    finally:
        process.kill()
        process.join()


def warning_ms(gauges, lit, site):
    sent_s = time.perf_counter()
    rig.send_rain(gauges, site, time.time(), STORM_MM)
    while lit.get(timeout=60) != site:
        pass
    return 1000 * (time.perf_counter() - sent_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--warnings", type=int, default=40, help="under each load")
    options = parser.parse_args()
    if not 0 < len(LOADS) * options.warnings <= options.sites:
        parser.error(f"each warning needs a site, and there are {len(LOADS)} loads")

    lit, calm = SimpleQueue(), (f"s{n}" for n in range(options.sites))
    with ExitStack() as stack:
        broker, folder = stack.enter_context(rig.broker_and_folder())
        config = rig.write_network(folder, broker, options.sites)
        rig.store_history(config, options.sites, time.time() // 1 - 60)
        with Database(folder / "data" / "slopewatch.db") as database:
            accounts = Accounts(database)
            tokens = [accounts.add_token(f"t{n}", Role.OPERATOR, "benchmark") for n in range(100)]
        gauges = stack.enter_context(rig.field(broker, lit.put))
        service = stack.enter_context(rig.Running(config, patience_s=600))
        rig.wait_until_idle(service)
        process = psutil.Process(service.process.pid)
        print(f"{options.sites} simulated sites, {options.warnings} warnings under each load")
        for name, (count, paths) in LOADS.items():
            with load(service.url, tokens[:count], paths, options.sites) as answered:
                process.cpu_percent()
                delays_ms = []
                for _ in range(options.warnings):
                    delays_ms.append(warning_ms(gauges, lit, next(calm)))
                    time.sleep(0.2)
                print(
                    f"{name}: median {np.median(delays_ms):.0f} ms, worst {max(delays_ms):.0f} ms; "
                    f"{answered.value} requests, service at {process.cpu_percent():.0f}% of a core",
                    flush=True,
                )


if __name__ == "__main__":
    main()
