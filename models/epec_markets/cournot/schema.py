"""The keys of `model = "cournot"`."""

from collections.abc import Iterator
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from epec.instance import Fault, Name, Number, Section, suggest
from epec_markets.schema import Market, Rules

Design = Literal["integrated", "separated", "competitive"]
DESIGNS: tuple[str, ...] = get_args(Design)


class CournotRules(Rules):
    """The `[market]` table."""

    design: Design = "integrated"


class CaseLink(Section):
    """The `[network]` table: a MATPOWER case, and what a market needs beyond it."""

    matpower: str
    owners: dict[Name, list[Name]] = Field(default_factory=dict)  # each firm's generators or units
    elasticity: Number | None = None
    price: Number | None = None

    @model_validator(mode="after")
    def _whole_curve(self) -> Self:
        if self.elasticity is not None and self.elasticity < 0:
            raise ValueError(f"for a falling demand curve write elasticity = {-self.elasticity:g}")
        if self.elasticity and not (self.price and self.price > 0):
            raise ValueError("an elasticity needs a positive price, at which demand is the case's load")
        if self.elasticity is None and self.price is not None:
            raise ValueError("a price needs an elasticity. Give both, or neither")
        return self


class CournotMarket(Market):
    """Firms choose the outputs of the generators that they own."""

    has_phase_shifts = True
    has_angle_limits = True
    has_fixed_costs = True

    market: CournotRules = CournotRules()
    case: CaseLink | None = Field(default=None, alias="network")

    @model_validator(mode="after")
    def _with_owners_and_curves(self) -> Self:
        """Applied here, after overrides, to the rows that have no owner or curve of their own."""
        if self.case is None:
            return self
        owners = {name: firm for firm, names in self.case.owners.items() for name in names}
        for index, row in enumerate(self.generators):
            if not row.owner and (firm := owners.get(row.name) or owners.get(row.unit or "")):
                self.generators[index] = row.model_copy(update={"owner": firm})
        curve = {"elasticity": self.case.elasticity, "price": self.case.price}
        for index, load in enumerate(self.demands if self.case.elasticity else ()):
            if load.price is None and (load.quantity or 0.0) > 0:
                self.demands[index] = load.model_copy(update=curve)
        return self

    def _takes_zero_reactance(self) -> bool:
        """In a case it is a bus coupler. Typed by hand, it is more likely a slip."""
        return self.case is not None

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.case is None:
            return
        known = dict.fromkeys(name for row in self.generators for name in (row.unit, row.name) if name)
        seen: dict[str, str] = {}
        for firm, names in self.case.owners.items():
            place = ("network", "owners", firm)
            for name in names:
                if name not in known:
                    yield Fault(place, f"no generator in service is named {name!r}. {suggest(name, known)}")
                elif seen.setdefault(name, firm) != firm:
                    yield Fault(place, f"{name!r} is also listed for {seen[name]!r}. Give it one owner.")
