"""`python -m benchmarks.gpu_audit [--short] [--turns] [NAME]...`; `make gpu-audit` installs what it needs."""

import argparse
import inspect
import itertools
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import Lock
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import jaxmc
from jaxmc.engine import compiling

from ..common import print_table
from .cards import CARDS, Card, Counts, compiled_for
from .studies import STUDIES, Audited

_EACH = 1 << 16  # links that counts are given for
_FEW = 16  # links that a CPU runs, to count the turns of loops


@contextmanager
def _as_on(card: Card) -> Iterator[None]:
    settings = {"JAXMC_DEVICE_MEMORY": f"{card.gibibytes}GiB", "JAXMC_CACHE": "off"}
    jax.clear_caches()
    with (
        patch("jax.default_backend", lambda: "gpu"),
        patch("jaxmc.engine.runner.announce"),
        patch.dict(os.environ, settings),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _sweep(study: dict[str, Any], links: int) -> None:
    jaxmc.sweep(**study | {"sample": study["sample"] | {"points": links}})


def counted(audited: Audited, card: Card) -> tuple[Counts, float]:
    """Over all of a study's kernel calls, and the seconds that they took to compile."""
    known, calls, seconds, lock, run = dict[object, tuple[Counts, Any]](), [], [], Lock(), compiling.call

    def call(kernel: compiling.Kernel, device: jax.Device, *arguments: object) -> object:
        function = partial(kernel.function, *kernel.static)
        key = kernel, str(jax.tree.map(np.shape, arguments))
        with lock:
            if key not in known:
                start = time.perf_counter()
                known[key] = compiled_for(card, function, *arguments), jax.eval_shape(function, *arguments)
                seconds.append(time.perf_counter() - start)
            calls.append(known[key][0])
        if "fit" in audited.study:  # only a fit's next calls depend on its results
            return run(kernel, device, *arguments)
        return jax.tree_util.tree_map_with_path(_stand_in, known[key][1])

    with _as_on(card), patch.object(compiling, "call", call):
        _sweep(audited.study, audited.links)
    launches, waits = (sum(one[n] for one in calls) * _EACH / audited.links for n in (0, 1))
    return Counts(round(launches), int(np.ceil(waits)), max(one.memory for one in calls)), sum(seconds)


def _stand_in(path: object, like: Any) -> np.ndarray:
    """Results that the engine accepts. A simulation is told that every symbol interferes."""
    value = {"last_lag": 9, "channel_memory": np.inf}.get(jax.tree_util.keystr(path).rpartition(".")[2], 0)
    return np.broadcast_to(np.asarray(value, like.dtype), like.shape)


def turns(audited: Audited) -> int:
    """Of the open loops, where a CPU runs a few links side by side as an accelerator would."""
    count, loop = itertools.count(), jax.lax.while_loop

    def counting(condition: Callable[[Any], Any], body: Callable[[Any], Any], start: Any) -> Any:
        def step(state: Any) -> Any:
            jax.debug.callback(lambda: next(count))
            return body(state)

        is_of_known_length = "scan" in inspect.stack(0)[1].function
        return loop(condition, body if is_of_known_length else step, start)

    with _as_on(CARDS[0]), ExitStack() as patches:
        for name in ("jax.lax.while_loop", "jax._src.lax.control_flow.loops.while_loop"):
            patches.enter_context(patch(name, counting))
        _sweep(audited.study, _FEW)
        jax.effects_barrier()
    return next(count)


def _excesses(audited: Audited, card: Card, found: Counts) -> list[str]:
    """A smaller card may take as many more steps as it has less memory, and twice that for rounding."""
    allowance = 1 if card == CARDS[0] else 2 * CARDS[0].gibibytes / card.gibibytes
    budgets = audited.launches * allowance, audited.waits * allowance, card.gibibytes << 29
    return [name for name, used, most in zip(Counts._fields, found, budgets, strict=True) if used > most]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu_audit")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--short", action="store_true", help="a few studies, on the first card")
    parser.add_argument("--turns", action="store_true", help="count the turns of open loops instead")
    asked = parser.parse_args()
    if unknown := set(asked.names) - set(STUDIES):
        parser.error(f"unknown study {min(unknown)!r}")
    names = asked.names or [name for name, one in STUDIES.items() if one.is_short or not asked.short]
    if asked.turns:
        print_table(f"Turns of open loops, for {_FEW} links side by side", ["study", "turns"], [])
        for name in names:
            print(f"| {name} | {turns(STUDIES[name]):,} |", flush=True)
        return 0
    header, failed = ["study", "card", "launches", "waits", "GiB", "compile (s)", "over budget"], False
    print_table(f"For each {_EACH:,} links, by the compiler's count", header, [])
    for name, card in itertools.product(names, CARDS[:1] if asked.short else CARDS):
        found, seconds = counted(STUDIES[name], card)
        over = ", ".join(_excesses(STUDIES[name], card, found))
        cells = f"{found.launches:,} | {found.waits:,} | {found.memory / 2**30:.1f} | {seconds:.0f} | {over}"
        print(f"| {name} | {card.name} | {cells} |", flush=True)
        failed |= bool(over)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
