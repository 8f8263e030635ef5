"""Processor time that the sign board takes each second for a fleet of simulated MQTT signs.

Every sign echoes every command in memory, so no broker is timed. The reference is the least that
the same commands and echoes could cost: encoding and decoding their JSON.
"""

import json
import statistics
import time

from slopewatch.alerts.signs.board import SignBoard
from slopewatch.settings.files import load_site

SECONDS = 300  # one renewal period


def measure(site_count: int) -> None:
    template = load_site("a83")
    sites = [template.model_copy(update={"id": f"site-{n}"}) for n in range(site_count)]
    now_s, sent, costs_s, reference_s = time.time(), [], [], 0.0
    board = SignBoard(sites, lambda *message: sent.append(message), lambda _: None, lambda: now_s)

    def echo() -> None:
        for topic, payload in sent:
            board.hear(topic.replace("/command", "/state"), payload, False)

    for site in sites:
        board.want(site.id, {sign.id: "on" for sign in site.signs})
    echo()
    for _ in range(SECONDS):
        sent.clear()
        now_s += 1
        started_s = time.process_time()
        board.tick()
        echo()
        between_s = time.process_time()
        for _, payload in sent:
            json.dumps(json.loads(payload))
        costs_s.append(between_s - started_s)
        reference_s += time.process_time() - between_s
    assert all(each.state == "flashing" for site in sites for each in board.statuses(site.id))
    print(
        f"{site_count * len(template.signs):,} signs: a tick and its echoes take "
        f"{statistics.median(costs_s) * 1e3:.1f} ms (median), {max(costs_s) * 1e3:.0f} ms (worst); "
        f"JSON alone {reference_s / SECONDS * 1e3:.1f} ms"
    )


if __name__ == "__main__":
    measure(1000)
    measure(10_000)
