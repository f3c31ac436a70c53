"""Two-level designs, with their effects and analysis of variance.

effect = mean at + less mean at −, and its sum of squares is runs × effect² / 4.
Every column of signs is a product of base factors' columns, and is held as the set of those, in bits.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

from epec import tolerances
from epec.errors import OptionError
from epec.sweeps.cases import Axis, AxisLevel, shown, values_of

if TYPE_CHECKING:
    import pandas as pd

LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"  # I is the column of ones
ALIAS_ORDER = 3  # longer interactions are not listed as aliases
_MOST_BASE = 14


class Design:
    """Factors are lettered in the order given. Those that no generator sets run through all combinations."""

    def __init__(self, factors: Mapping[str, Any], generators: str | Iterable[str] = ()) -> None:
        if len(factors) > len(LETTERS):
            raise OptionError(f"A design takes at most {len(LETTERS)} factors. Leave some out.")
        self.keys = dict(zip(LETTERS, factors, strict=False))
        self._levels = {letter: _two_levels(key, factors[key]) for letter, key in self.keys.items()}
        words = self._read_generators(listed(generators))
        base = [letter for letter in self.keys if letter not in words]
        if len(base) > _MOST_BASE:
            raise OptionError(f"This design has over {2**_MOST_BASE:,} runs. Add generators, such as E=ABC.")
        self.runs = 2 ** len(base)
        self._columns = {letter: (1 << place, 1) for place, letter in enumerate(base)}
        for letter, (word, sign) in words.items():
            if not set(word) <= set(base):
                raise OptionError(f"Generator {letter}={word}: use only the factors {', '.join(base)}.")
            bits = self._column(word)[0]
            if twin := next((other for other, (own, _) in self._columns.items() if own == bits), None):
                raise OptionError(
                    f"Generator {letter}={word}: {letter} could not be told from {twin}. Use another product."
                )
            self._columns[letter] = bits, sign

    def _read_generators(self, generators: list[str]) -> dict[str, tuple[str, int]]:
        words: dict[str, tuple[str, int]] = {}
        for text in generators:
            if not (match := re.fullmatch(r"([A-Z])=([+-]?)([A-Z]+)", "".join(text.upper().split()))):
                raise OptionError(f"Generator {text}: write one such as E=ABC or E=-ABC.")
            if match[1] in words:
                raise OptionError(f"Generator {text}: {match[1]} has a generator already. Keep one.")
            self._require_letters(match[1] + match[3], f"Generator {text}")
            words[match[1]] = match[3], -1 if match[2] == "-" else 1
        return words

    def _require_letters(self, word: str, place: str) -> None:
        if len(set(word)) < len(word) or not set(word) <= set(self.keys):
            raise OptionError(f"{place}: the factors are {', '.join(self.keys)}. Use each at most once.")

    def _column(self, word: Iterable[str]) -> tuple[int, int]:
        bits, sign = 0, 1
        for letter in word:
            bits, sign = bits ^ self._columns[letter][0], sign * self._columns[letter][1]
        return bits, sign

    def axis(self) -> Axis:
        """The runs in standard order, each named by its factors that are high."""
        levels = []
        for run in range(self.runs):
            high = {
                letter: sign * (-1) ** (bits & ~run).bit_count() > 0
                for letter, (bits, sign) in self._columns.items()
            }
            name = "".join(letter.lower() for letter in self.keys if high[letter]) or "(1)"
            values = {key: self._levels[letter][high[letter]] for letter, key in self.keys.items()}
            levels.append(
                AxisLevel(f"run {name}", {"run": name} | {k: shown(x) for k, x in values.items()}, values)
            )
        return Axis(["run", *self.keys.values()], levels)

    def model(self, terms: str | Iterable[str] | None) -> list[str]:
        """The terms that an ANOVA keeps out of the error: by default the main effects."""
        chosen: dict[int, str] = {}
        for term in (text.upper() for text in listed(terms or self.keys)):
            self._require_letters(term, f"Term {term}")
            if not (bits := self._column(term)[0]) or bits in chosen:
                raise OptionError(f"Term {term} is an alias of {chosen.get(bits, 'the mean')}. Leave it out.")
            chosen[bits] = term
        if len(chosen) == self.runs - 1:
            raise OptionError(
                f"{len(chosen)} terms in {self.runs} runs leave no error for an ANOVA. Name fewer terms."
            )
        return list(chosen.values())

    def effects(self, response: Sequence[float]) -> pd.DataFrame:
        """One row for each set of aliases, named after the shortest. The response is in standard order."""
        import pandas as pd

        contrasts = _contrasts(response)
        rows = [("mean", "", "", contrasts[0] / 2, math.nan)]
        for bits, ((term, sign), *others) in self._chains().items():
            aliases = " = ".join(("" if own == sign else "-") + word for word, own in others)
            effect = sign * contrasts[bits] + 0.0
            rows.append((term, self.keys.get(term, ""), aliases, effect, self.runs * effect**2 / 4))
        return pd.DataFrame(rows, columns=["term", "key", "aliases", "effect", "sum_of_squares"])

    def anova(self, response: Sequence[float], terms: str | Iterable[str] | None = None) -> pd.DataFrame:
        """All other effects are pooled as error. Where they all vanish, there is no F ratio."""
        import pandas as pd
        from scipy.special import fdtrc

        squares = {bits: self.runs * x**2 / 4 for bits, x in enumerate(_contrasts(response)) if bits}
        total = math.fsum(squares.values())
        kept = {term: squares.pop(self._column(term)[0]) for term in self.model(terms)}
        error, freedom = math.fsum(squares.values()), len(squares)
        rows = []
        for term, square in kept.items():
            ratio = square * freedom / error if error else math.nan
            rows.append((term, 1, square, square, ratio, float(fdtrc(1, freedom, ratio))))
        rows.append(("error", freedom, error, error / freedom, math.nan, math.nan))
        rows.append(("total", self.runs - 1, total, math.nan, math.nan, math.nan))
        return pd.DataFrame(rows, columns=["term", "df", "sum_of_squares", "mean_square", "F", "p"])

    def _chains(self) -> dict[int, list[tuple[str, int]]]:
        chains: dict[int, list[tuple[str, int]]] = {}
        for order in range(1, len(self.keys) + 1):
            if order > ALIAS_ORDER and len(chains) == self.runs - 1:
                break
            for word in combinations(self.keys, order):
                bits, sign = self._column(word)
                if bits and (order <= ALIAS_ORDER or bits not in chains):
                    chains.setdefault(bits, []).append(("".join(word), sign))
        return chains


def listed(given: str | Iterable[str]) -> list[str]:
    """Words, each of which may be several with commas between."""
    items = [given] if isinstance(given, str) else given
    return [word.strip() for item in items for word in str(item).split(",") if word.strip()]


def _two_levels(key: str, given: Any) -> list[Any]:
    values = values_of(key, given)
    if len(values) != 2 or shown(values[0]) == shown(values[1]):
        raise OptionError(f"Factor {key}: give two different values, the low and then the high.")
    return values


def _contrasts(response: Sequence[float]) -> list[float]:
    """Yates's algorithm. Rounding is no effect, and must not pass for an error to test against."""
    values = list(response)
    noise = tolerances.CONFIRMATION * max(map(abs, values))
    for _ in range(len(values).bit_length() - 1):
        pairs = list(zip(values[::2], values[1::2], strict=True))
        values = [low + high for low, high in pairs] + [high - low for low, high in pairs]
    effects = (2 * value / len(values) for value in values)
    return [effect if abs(effect) > noise else 0.0 for effect in effects]
