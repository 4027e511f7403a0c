"""An endless stream beside one with a memory of 100 symbols."""

from functools import partial

from .common import best_times, print_table, sweep
from .exact import sphere_links


def main() -> None:
    rows = []
    for statistics, count in (("gaussian", 1 << 16), ("poisson", 2048), ("binomial", 2048)):
        fixed = {
            "topology": "direct",
            "channel": "sphere",
            "receiver_radius": 5e-6,
            "average": "steady",
            "statistics": statistics,
        }
        runners = [
            partial(sweep, cases=sphere_links(count), fixed=fixed | memory)
            for memory in ({"channel_memory": 100}, {})
        ]
        cut, endless = best_times(runners, rounds=4)  # the first compiles
        rows.append([statistics, f"{count / cut:,.0f}", f"{count / endless:,.0f}", f"{endless / cut:.1f}x"])
    print_table("Streams: links a second.", ["", "a memory of 100", "endless", "time"], rows)
