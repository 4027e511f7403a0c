"""Block codes and pulse positions. A symbol is then a *word* of several slots, each with a burst or none.

formulas   the probability of each decision, from Poisson counts
decoders   words from counts
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...errors import InputError, place, show
from ...parameters import Parameter
from ...parameters.sections import is_list, table

NO_CODE, NEAREST, LIKELIEST, LARGEST = "none", "nearest", "likeliest", "largest"
MOST_WORDS, LONGEST_WORD = 4096, 64
_MOST_PATTERNS, _MOST_WORDS_IN_A_FORMULA, _LONGEST_IN_A_FORMULA = 4096, 256, 12
_LISTED = re.compile(r"""[\s,;"'\[\]]*[01]+(?:[\s,;"']+[01]+)+[\s,;"'\[\]]*""")


def _hamming(number: int) -> str:
    a, b, c, d = map(int, f"{number:04b}")
    return "".join(map(str, (a, b, c, d, a ^ b ^ d, a ^ c ^ d, b ^ c ^ d)))


_NAMED = {"repetition": ("000", "111"), "hamming": tuple(map(_hamming, range(16)))}


def _checked(words: Any) -> list[str]:
    if not is_list(words):
        raise InputError(f'words = {show(words)} must be a list, such as ["001", "100"]')
    if not 2 <= len(words) <= MOST_WORDS or len(words) & (len(words) - 1):
        raise InputError(
            f"a code has 2, 4, 8 and so on up to {MOST_WORDS:,} words, and this has {len(words):,}"
        )
    for word in words:
        if not isinstance(word, str) or not re.fullmatch("[01]+", word):
            raise InputError(f'the word {show(word)} must be zeros and ones in quotes, such as "0101"')
        if len(word) != len(words[0]):
            raise InputError(f"the words {show(words[0])} and {show(word)} have unequal lengths")
    if len(words[0]) > LONGEST_WORD:
        raise InputError(f"these words have {len(words[0])} slots, and the most is {LONGEST_WORD}")
    for word in (word for word, count in Counter(words).items() if count > 1):
        raise InputError(f"the word {show(word)} is given twice")
    return list(words)


def _as_text(value: Any) -> str | None:
    """A user's own words, with spaces between them. That is also how a result shows them."""
    with place("code"):
        if isinstance(value, Mapping):
            return " ".join(_checked(table(value, ("words",), required=("words",))["words"]))
        if isinstance(value, str) and _LISTED.fullmatch(value):
            return " ".join(_checked(re.findall("[01]+", value)))
    return NO_CODE if value is None else None


PARAMETERS = (
    Parameter("code", "Code", NO_CODE, (NO_CODE, *_NAMED), or_else=_as_text),
    Parameter("decoder", "Decoder", NEAREST, (NEAREST, LIKELIEST)),
)


@dataclass(frozen=True)
class Code:
    """Word i carries the bits of i, and all are equally likely."""

    words: tuple[str, ...]
    decoder: str

    @cached_property
    def table(self) -> np.ndarray:
        """`[words, slots]`."""
        return np.array([list(map(int, word)) for word in self.words], np.int32)

    @property
    def length(self) -> int:
        return len(self.words[0])

    @property
    def bits(self) -> int:
        return len(self.words).bit_length() - 1

    @property
    def fewest_flips(self) -> int:
        """That surely turn one word into another."""
        apart = (self.table[:, None] != self.table).sum(2)
        return int(apart[apart > 0].min()) // 2 + 1

    @property
    def most_earlier_words(self) -> int:
        """That a formula takes in every pattern."""
        return (_MOST_PATTERNS.bit_length() - 1) // self.bits

    def why_no_formula(self) -> str | None:
        """Whatever the link."""
        if self.decoder == LIKELIEST:
            return f'decoder = "{LIKELIEST}" has no formula'
        if self.decoder == NEAREST and (
            self.length > _LONGEST_IN_A_FORMULA or len(self.words) > _MOST_WORDS_IN_A_FORMULA
        ):
            return (
                f"a code has a formula for up to {_MOST_WORDS_IN_A_FORMULA} words of "
                f"{_LONGEST_IN_A_FORMULA} slots"
            )
        return None


@lru_cache(maxsize=64)
def code_of(code: str, decoder: str) -> Code:
    return Code(_NAMED.get(code) or tuple(code.split()), decoder)


@lru_cache(maxsize=4)
def positions(slots: int) -> Code:
    """One burst in so many slots, and the largest count wins."""
    return Code(tuple("0" * before + "1" + "0" * (slots - 1 - before) for before in range(slots)), LARGEST)
