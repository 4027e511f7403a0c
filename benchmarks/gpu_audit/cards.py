"""Compiling for a card that is not there, and reading the program that comes out."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from jaxmc.engine.compiling import OPTIONS


class Card(NamedTuple):
    name: str
    gibibytes: int
    capability: tuple[int, int]
    cores: int
    threads_a_core: int
    shared_kibibytes: int  # of a core
    terabytes_a_second: float

    @property
    def description(self) -> str:
        """In the form that XLA reads."""
        facts = {
            "device_memory_size": self.gibibytes << 30,
            "memory_bandwidth": round(self.terabytes_a_second * 1e12),
            "l2_cache_size": 48 << 20,
            "clock_rate_ghz": 2,
            "core_count": self.cores,
            "fpus_per_core": 128,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": self.threads_a_core,
            "shared_memory_per_core": self.shared_kibibytes << 10,
            "shared_memory_per_block": 48 << 10,
            "shared_memory_per_block_optin": self.shared_kibibytes - 1 << 10,
            "registers_per_core_limit": 1 << 16,
            "registers_per_block_limit": 1 << 16,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
        }
        listed = " ".join(f"{name}: {value}" for name, value in facts.items())
        capability = "cuda_compute_capability {{ major: {} minor: {} }}".format(*self.capability)
        return (
            f'gpu_device_info {{ {listed} {capability} }} platform_name: "CUDA" '
            f'dnn_version_info {{ major: 9 minor: 7 }} device_description_str: "NVIDIA {self.name}"'
        )


CARDS = Card("H100", 80, (9, 0), 132, 2048, 228, 3.35), Card("RTX 4080", 16, (8, 9), 76, 1536, 100, 0.72)


class Counts(NamedTuple):
    """Of one call. A loop of known length is multiplied out; any other is taken once, as are all branches."""

    launches: int
    waits: int  # loops and branches whose condition the host must fetch
    memory: int  # in bytes, with the arguments and the results


@cache
def _device(card: Card) -> jax.Device:
    name = card.name.replace(" ", "")
    return topologies.get_topology_desc(
        name, "cuda", target_config=card.description, topology="1x1x1"
    ).devices[0]


_COMPUTATION = re.compile(r"(?ms)^(ENTRY )?%?([\w.\-]+) [^\n]*\{\n(.*?)^\}")
_STEP = re.compile(r" (fusion|sort|copy|custom-call|while|conditional|call|async-start)\(")
_CALLED = re.compile(r"(?:body|condition|to_apply|calls|(?:true|false)_computation)=%?([\w.\-]+)")


def steps_of(program: str) -> tuple[int, int]:
    """The launches and the waits in a program's text."""
    bodies = {"" if is_entry else name: body for is_entry, name, body in _COMPUTATION.findall(program)}

    def total(name: str) -> Counter[str]:
        found = Counter[str]()
        for line in bodies[name].splitlines():
            if not (step := _STEP.search(line)):
                continue
            if step[1] not in ("while", "conditional", "call", "async-start"):
                found["launches"] += 1
                continue
            known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
            branches = re.search(r"branch_computations=\{(.*?)\}", line)
            called = re.findall(r"[\w.\-]+", branches[1]) if branches else _CALLED.findall(line)
            for inner in re.findall(r"body=%?([\w.\-]+)", line) if known else called:
                found.update({key: n * (int(known[1]) if known else 1) for key, n in total(inner).items()})
            found["waits"] += step[1] in ("while", "conditional") and not known
        return found

    found = total("")
    return found["launches"], found["waits"]


def compiled_for(card: Card, function: Callable[..., Any], *arguments: object) -> Counts:
    there = jax.sharding.make_single_device_sharding(_device(card))
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), arguments)
    compiled = jax.jit(function).lower(*shapes).compile(OPTIONS["gpu"])
    used = compiled.memory_analysis()
    memory = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    return Counts(*steps_of(compiled.as_text()), memory)
