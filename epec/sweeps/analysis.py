"""The effects and ANOVA of several responses, for files and the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from epec.errors import OptionError
from epec.sweeps.study import Study

if TYPE_CHECKING:
    import pandas as pd


def analyse(
    study: Study, responses: Sequence[str], terms: str | Iterable[str] | None
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Whichever of the tables `effects` and `anova` can be made, and what a reader must know of them."""
    import pandas as pd

    if study.design is None:
        return {}, []
    parts: dict[str, dict[str, pd.DataFrame]] = {"effects": {}, "anova": {}}
    notes = []
    for response in responses:
        try:
            parts["effects"][response] = study.analysed(response, None)
            parts["anova"][response] = study.analysed(response, terms or ())
        except OptionError as error:
            notes.append(str(error))
    tables = {
        name: pd.concat(part, names=["response"]).reset_index(0).reset_index(drop=True)
        for name, part in parts.items()
        if part
    }
    return tables, list(dict.fromkeys([*notes, *(study.doubts() if tables else ())]))
