"""How time grows with points, slots and hops."""

from functools import partial

from .common import best_rates, print_table, scattered_links, sweep


def main() -> None:
    links = scattered_links(1 << 20).drop(columns=["relay_pd", "relay_pf"])
    pairs = {
        "points: 131,072 to 1,048,576": (8, [(1 << 17, {}), (1 << 20, {})]),
        "slots: 20 to 160": (64, [(1 << 15, {"slots": slots}) for slots in (20, 160)]),
        "hops: 8 to 64": (8, [(1 << 15, {"topology": "chain", "relays": relays}) for relays in (7, 63)]),
    }
    rows = []
    for name, (bound, (small, large)) in pairs.items():
        runners = {
            size: partial(sweep, cases=links[:count], fixed=fixed)
            for size, (count, fixed) in enumerate((small, large))
        }
        rates = best_rates(runners, rounds=4)
        rows.append([name, f"{large[0] / rates[1] / (small[0] / rates[0]):.1f}x", f"{bound}x"])
    print_table("Time when one thing grows eightfold.", ["", "time", "if linear (quadratic in slots)"], rows)
