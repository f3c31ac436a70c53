"""Lines and flowgates, as an instance file gives them."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from epec.instance import Extended, Name, Number, Row


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("it cannot be negative. Write 0 or more, or inf for no limit")
    return value


Limit = Annotated[Extended, AfterValidator(_not_negative)]


class Corridor(Row):
    """Something whose flow may be limited."""

    limit: Limit = math.inf
    reverse_limit: Limit | None = None  # the same as `limit`, unless given

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest flow."""
        return -(self.limit if self.reverse_limit is None else self.reverse_limit), self.limit


class Line(Corridor):
    """flow = (angle at from - angle at to - shift) / reactance. With no reactance, any flow may pass."""

    named_after = ("from", "to")

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    reactance: Number
    shift: Number = 0.0

    @field_validator("reactance")
    @classmethod
    def _invertible(cls, value: float) -> float:
        if value and math.isinf(1 / value):
            raise ValueError("this reactance is too small to divide by. Write 0, or a larger one")
        return value

    @property
    def is_plain(self) -> bool:
        """Whether the flow is proportional to the difference in angle."""
        return bool(self.reactance) and not self.shift

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"from and to are both {self.start!r}. A line must join two buses")
        return self


class Flowgate(Corridor):
    """flow = Σ factor × net export, over the buses. A bus that is left out has factor 0."""

    other_columns = "factors"

    limit: Limit
    factors: dict[Name, Number]

    @field_validator("factors")
    @classmethod
    def _not_empty(cls, factors: dict[str, float]) -> dict[str, float]:
        if not factors:
            raise ValueError("a flowgate needs a factor for at least one bus, such as { north = 0.5 }")
        return factors
