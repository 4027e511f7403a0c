"""`[sample]`: points spread over ranges. A point depends on the seed and its number, and on nothing else."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from itertools import product
from threading import Lock
from typing import Any

import numpy as np

from ..errors import InputError, place
from ..link.selecting import Record
from ..parameters import Parameter, values
from ..parameters.sections import by_parameter, is_list, one_of, table
from .axes import BATCH, MOST_POINTS, Axis, Columns, Span, parse_span
from .normal import Normal, parse_normal

_LARGEST_STORED_HYPERCUBE = 1 << 22  # numbers
_MOST_SCANNED = 1 << 24  # points, for the ends of a normal law
_BUILDING = Lock()


def _random(dimensions: int, points: int, seed: int, start: int, stop: int) -> np.ndarray:
    generator = np.random.PCG64(seed)
    generator.advance(start * dimensions)
    return np.random.Generator(generator).random((stop - start, dimensions))


@lru_cache(maxsize=2)
def _sobol_basis(dimensions: int, points: int, seed: int) -> tuple[int, np.ndarray, np.ndarray]:
    """Bits, the first point, and what each bit of a point's Gray-coded number toggles in it.

    SciPy can reach point n only in n steps, so a chunk would cost more the later it comes. But Sobol
    points are linear over XOR: one pass to read off the basis gives any point directly.
    """
    from scipy.stats import qmc

    bits = 30 if points <= 2**30 else 32
    engine = qmc.Sobol(dimensions, bits=bits, rng=np.random.default_rng(seed))
    landmarks = []
    for power in range((points - 1).bit_length() + 1):
        if skip := 2**power - 1 - engine.num_generated:
            engine.fast_forward(skip)
        landmarks.append((engine.random(1)[0] * 2**bits).astype(np.uint32))
    return bits, landmarks[0], np.array(landmarks)[1:] ^ landmarks[0]


def _sobol(dimensions: int, points: int, seed: int, start: int, stop: int) -> np.ndarray:
    with _BUILDING:
        bits, origin, basis = _sobol_basis(dimensions, points, seed)
    gray = start ^ (start >> 1)
    first = np.bitwise_xor.reduce([origin, *(row for bit, row in enumerate(basis) if gray >> bit & 1)])
    numbers = np.arange(start + 1, stop)
    toggled = np.bitwise_count((numbers & -numbers) - 1)  # from one Gray code to the next, one bit changes
    return np.bitwise_xor.accumulate(np.concatenate([first[None], basis.take(toggled, 0)])) / 2**bits


@lru_cache(maxsize=1)
def _hypercube(dimensions: int, points: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.LatinHypercube(dimensions, rng=np.random.default_rng(seed)).random(points)


def _shuffled(numbers: np.ndarray, size: int, keys: np.ndarray) -> np.ndarray:
    """A keyed permutation of range(size) that needs no table: a Feistel network, repeated until in range."""
    half = ((size - 1).bit_length() + 1) // 2
    left, right = numbers >> half, numbers & (2**half - 1)
    for key in keys:
        mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> 29)) * np.uint64(0xBF58476D1CE4E5B9)
        left, right = right, left ^ (mixed >> (64 - half))
    shuffled = (left << half) | right
    if (outside := shuffled >= size).any():
        shuffled[outside] = _shuffled(shuffled[outside], size, keys)
    return shuffled


def _latin(dimensions: int, points: int, seed: int, start: int, stop: int) -> np.ndarray:
    if points * dimensions <= _LARGEST_STORED_HYPERCUBE:
        with _BUILDING:
            return _hypercube(dimensions, points, seed)[start:stop]
    # SciPy builds the whole design in memory, so a large one gets its strata from a permutation instead.
    keys = np.random.SeedSequence([seed, 1]).generate_state(4 * dimensions, np.uint64).reshape(dimensions, 4)
    strata = [_shuffled(np.arange(start, stop, dtype=np.uint64), points, row) for row in keys]
    return (np.stack(strata, axis=1) + _random(dimensions, points, seed, start, stop)) / points


_METHODS = {"sobol": _sobol, "random": _random, "latin": _latin}


class Sample(Axis):
    section = "sample"

    def __init__(self, section: Any, known: Mapping[str, Parameter]) -> None:
        settings = table(section, ("points", "method", "seed", "ranges"), required=("points", "ranges"))
        self.size = values.whole(
            "points", settings["points"], 1, MOST_POINTS, "; use fewer, or several seeds"
        )
        self._method = one_of("method", settings.get("method", "sobol"), _METHODS)
        self._seed = values.whole("seed", settings.get("seed", 0), 0, 2**63 - 1)
        with place("ranges"):
            self._spans = {p: _range(p, spec) for p, spec in by_parameter(settings["ranges"], known).items()}
            if not self._spans:
                raise InputError("name at least one parameter")
        self.parameters = tuple(parameter.name for parameter in self._spans)

    def _shares(self, start: int, stop: int) -> np.ndarray:
        return _METHODS[self._method](len(self._spans), self.size, self._seed, start, stop)

    def take(self, start: int, stop: int) -> Columns:
        shares, columns = self._shares(start, stop), {}
        for (parameter, span), share in zip(self._spans.items(), np.ascontiguousarray(shares.T), strict=True):
            if parameter.continuous or isinstance(span, Normal):
                columns[parameter.name] = span.at(share)
            else:  # each whole number owns the stretch up to the next
                low, high = sorted((span.start, span.end))
                columns[parameter.name] = np.minimum(Span(low, high + 1, span.log).at(share), high).astype(
                    np.int64
                )
        return columns

    def extent(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        span = next(span for parameter, span in self._spans.items() if parameter.name == name)
        if isinstance(span, Span):
            return values.extent([span.start, span.end])
        return values.extent(span.at(self._extreme_shares[:, self.parameters.index(name)]))

    @cached_property
    def _extreme_shares(self) -> np.ndarray:
        """A rule that no point breaks should not refuse the study for a tail that is never drawn."""
        if self.size > _MOST_SCANNED:
            return np.outer([0.0, 1.0], np.ones(len(self._spans)))
        batches = (self._shares(start, min(start + BATCH, self.size)) for start in range(0, self.size, BATCH))
        lows, highs = zip(*((shares.min(0), shares.max(0)) for shares in batches), strict=True)
        return np.array([np.min(lows, 0), np.max(highs, 0)])

    def ends(self) -> tuple[Columns, Columns]:
        """Of the ranges, since the points have no order."""
        low, high = ({name: self.extent(name)[side] for name in self.parameters} for side in (0, 1))
        return low, high

    def combinations(self, names: list[str]) -> Iterator[tuple[np.generic, ...]]:
        if self.size <= BATCH:
            return super().combinations(names)
        ends = [np.concatenate(self.extent(name)).astype(np.int64) for name in names]
        return product(*(np.arange(low, high + 1) for low, high in ends))

    def record(self) -> Record:
        ranges = {parameter.name: span.record() for parameter, span in self._spans.items()}
        return {"points": self.size, "method": self._method, "seed": self._seed, "ranges": ranges}


def _range(parameter: Parameter, spec: Any) -> Span | Normal:
    if isinstance(spec, Mapping) and {"mean", "std"} & set(spec):
        return parse_normal(parameter, spec)
    if getattr(parameter.allowed, "only", None):
        raise InputError(f"{parameter.name} must be {parameter.allowed}, so list it in [grid]")
    if is_list(spec) and len(spec) == 2:
        spec = dict(zip(("from", "to"), spec, strict=True))
    with place(parameter.name):
        spec = table(spec, ("from", "to", "scale"), required=("from", "to"))
    return parse_span(parameter, spec)
