"""Demands and generators, as an instance file gives them."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from epec.instance import Extended, Name, Number, Row

_FORMS = ({"intercept", "slope"}, {"quantity", "price", "elasticity"}, {"quantity"})
_NO_OWNER = {"none", "null", "nan", "na", "n/a", "#n/a", "-"}


def _real_owner(value: Any) -> Any:
    if isinstance(value, str) and value.strip().casefold() in _NO_OWNER:
        raise ValueError("that would be a firm of this name. For a price taker, leave the owner out")
    return None if value == "" else value


Owner = Annotated[Name | None, BeforeValidator(_real_owner)]


class Demand(Row):
    """price = intercept - slope × demand, the same curve through a point, or a fixed load."""

    named_after = ("bus",)

    bus: Name
    intercept: Number | None = None
    slope: Number | None = None
    quantity: Number | None = None
    price: Number | None = None
    elasticity: Number | None = None
    min: Extended = 0.0
    max: Extended = math.inf

    @field_validator("slope", "elasticity")
    @classmethod
    def _falling(cls, value: float | None) -> float | None:
        if value is not None and value < 0:
            raise ValueError(
                f"a negative value makes demand rise with the price. For a falling curve write {-value:g}"
            )
        return value

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [
            key
            for key in type(self).model_fields
            if key in _FORMS[0] | _FORMS[1] and getattr(self, key) is not None
        ]
        if set(given) not in _FORMS:
            raise ValueError(
                f"it has {' and '.join(given) or 'no curve'}. Give intercept and slope; or quantity, price "
                "and elasticity; or quantity alone, for a fixed load"
            )
        if self.elasticity and not (self.quantity and self.price and self.quantity > 0 and self.price > 0):
            raise ValueError("an elasticity needs a positive quantity and price. Or give intercept and slope")
        if (
            self.curve is None
            and not self.min <= (self.quantity or 0) <= self.max
            and {"min", "max"} & self.model_fields_set
        ):
            raise ValueError("this fixed load lies outside its min and max. Remove them, or give a curve")
        if self.min > self.max or self.min == math.inf or self.max == -math.inf:
            raise ValueError(
                f"no demand lies between min {self.min:g} and max {self.max:g}. Lower min or raise max"
            )
        return self

    @property
    def curve(self) -> tuple[float, float] | None:
        """The intercept and the slope, or None for a fixed load."""
        if self.intercept is not None and self.slope is not None:
            return self.intercept, self.slope
        if self.elasticity and self.price and self.quantity:
            return self.price * (1 + 1 / self.elasticity), self.price / (self.elasticity * self.quantity)
        return None

    def benefit(self, amount: float) -> float:
        """The area under the curve. A fixed load has no curve, and counts as zero."""
        intercept, slope = self.curve or (0.0, 0.0)
        return intercept * amount - slope * amount**2 / 2


class OwnedDemand(Demand):
    """A demand that an owner may bid."""

    owner: Owner = None

    @model_validator(mode="after")
    def _has_curve(self) -> Self:
        if self.owner and self.curve is None:
            raise ValueError("a fixed load has no price to bid. Give it a curve, or leave the owner out")
        return self


class Generator(Row):
    """marginal cost = cost + cost_slope × output. With no owner it is a price taker."""

    bus: Name
    owner: Owner = None
    unit: Name | None = None
    cost: Number
    cost_slope: Number = 0.0
    fixed_cost: Number = 0.0  # borne at any output
    min: Number = 0.0
    capacity: Extended

    @field_validator("capacity")
    @classmethod
    def _capacity_sign(cls, value: float, info: ValidationInfo) -> float:
        if value < 0 and info.data.get("min", 0.0) >= 0:  # below a negative min, it is a unit that must buy
            raise ValueError("it cannot be negative. Write 0 or more, or inf for no limit")
        return value

    @field_validator("cost_slope")
    @classmethod
    def _rising(cls, value: float) -> float:
        if value < 0:
            raise ValueError("marginal cost cannot fall with output. Write 0 or more")
        return value

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min > self.capacity:
            raise ValueError(
                f"min {self.min:g} exceeds capacity {self.capacity:g}. Lower min or raise capacity"
            )
        return self

    def total_cost(self, output: float) -> float:
        """The area under the marginal cost, and the fixed cost."""
        return self.fixed_cost + self.cost * output + self.cost_slope * output**2 / 2
