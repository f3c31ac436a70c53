"""Compare the output that a page shows with the output that a command prints.

The two are compared word by word, so the widths of columns and the wrapping of sentences do not matter.
A shown line `...` stands for any number of printed lines.
"""

import math
import re
from difflib import SequenceMatcher
from itertools import accumulate, groupby

ELISION = "..."
RELATIVE = 2e-5  # tables print six digits, and the last may round either way
ABSOLUTE = 1e-6

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_WORD = re.compile(rf"{_NUMBER}(?!\w)|\w+|\S")
_SMALL_GAIN = re.compile(r"0|\d\.\de-(0?[5-9]|[1-9]\d)")  # how a table prints a gain or a bound under 1e-4
_MEASURED = re.compile(r"(?<=  )(seconds|s|MB)(?=  |$)")  # headings of columns
_VARYING = [
    (re.compile(rf"{_NUMBER} s\b"), "TIME"),
    (re.compile(rf'(seconds"?:? +){_NUMBER}'), r"\1TIME"),
    (re.compile(r"\b\d+(\.\d+){2,}\w*"), "VERSION"),
    (re.compile("─+"), "─"),
]


def matches(shown, printed):
    """Whether the lines of a page are those that were printed, apart from what varies between runs."""
    lines = _words(printed)
    words = [word for line in lines for word in line]
    breaks = {0, *accumulate(map(len, lines))}
    reached = {0}  # the positions in `words` at which the shown lines so far can end
    for elided, group in groupby(zip(shown, _words(shown), strict=True), lambda pair: pair[0] == ELISION):
        if elided:
            reached = {position for position in breaks if position >= min(reached)}
        else:
            wanted = [word for _, line in group for word in line]
            reached = {
                start + len(wanted)
                for start in reached
                if start + len(wanted) in breaks and all(map(_same, wanted, words[start:]))
            }
        if not reached:
            return False
    return len(words) in reached


def abridge(shown, printed):
    """The printed lines, with `...` for those that the page left out before.

    This aligns the old lines with the new ones by dynamic programming. A pair of lines earns its likeness,
    a new line costs a little, and an elision takes any number of lines for nothing.
    """
    new = _words(printed)
    best = [(-0.2 * count, printed[:count]) for count in range(len(printed) + 1)]
    for line, old in zip(shown, _words(shown), strict=True):
        before, best = best, best[:1]
        for index, words in enumerate(new):
            (score, kept), (paired_score, paired) = best[index], before[index]
            choices = [before[index + 1]]
            if line == ELISION:
                choices.append((score, kept if kept[-1:] == [ELISION] else [*kept, ELISION]))
            else:
                choices.append((paired_score + _likeness(old, words), [*paired, printed[index]]))
                choices.append((score - 0.2, [*kept, printed[index]]))
            best.append(max(choices, key=lambda choice: choice[0]))
    return best[-1][1]


def _likeness(old, new):
    """A row is known by its first word, even where all its numbers have changed."""
    return SequenceMatcher(None, old, new, autojunk=False).ratio() + 0.5 * (old[:1] == new[:1])


def _same(one, other):
    if one == other or (_SMALL_GAIN.fullmatch(one) and _SMALL_GAIN.fullmatch(other)):
        return True
    numbers = re.fullmatch(_NUMBER, one) and re.fullmatch(_NUMBER, other)
    return bool(numbers) and math.isclose(float(one), float(other), rel_tol=RELATIVE, abs_tol=ABSOLUTE)


def _words(lines):
    """The words of each line, with times, memory and versions masked."""
    words, edges = [], []  # where a table's columns of time and memory end, from the right
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if not line:
            edges = []
        elif following.startswith("─"):
            edges = [heading.end() for heading in _MEASURED.finditer(line)][::-1]
        for edge in edges:
            if len(line) >= edge and not line[edge : edge + 1].strip():
                line = re.sub(rf" {_NUMBER}$", " MEASURED", line[:edge]) + line[edge:]
        for pattern, mask in _VARYING:
            line = pattern.sub(mask, line)
        words.append(_WORD.findall(line))
    return words
