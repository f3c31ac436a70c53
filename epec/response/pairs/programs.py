"""Each leader's QPCC, kept from one response to the next with its factors and its working sets."""

from dataclasses import dataclass, field
from functools import cached_property

from epec.lcp.basis import Basis
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.pairs.convexification import Convexified, Products
from epec.response.pairs.mpec import Mpec, unit_of
from epec.response.pairs.qpcc import Origin
from epec.response.pairs.search import Part, parts_of
from epec.response.pairs.working_set import WorkingSet

_MOST_FLIPS = 32  # beyond this, the point's own basis is worth new factors
_MOST_ROWS = 300_000  # in all the programs that are kept


@dataclass(eq=False)
class Program:
    mpec: Mpec
    parts: list[Part]
    _leader: Leader | None = None  # whose working sets the parts hold
    _working: dict[Leader | None, list[WorkingSet]] = field(default_factory=dict)

    def turn_to(self, leader: Leader) -> None:
        """A leader starts from its own last root, or the first time from another's."""
        self._working[self._leader], self._leader = [part.block.working for part in self.parts], leader
        for part, working in zip(self.parts, self._working.get(leader, ()), strict=False):
            part.block.working = working


class Programs:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._convexified: dict[Leader, Convexified | None] = {}
        self._kept: list[Program] = []

    @cached_property
    def _products(self) -> Products:
        return Products(self._compiled)

    def convexified(self, leader: Leader) -> Convexified | None:
        if leader not in self._convexified:
            self._convexified[leader] = self._products.convexified(leader)
        return self._convexified[leader]

    def at(self, leader: Leader, basis: Basis, z: Floats) -> tuple[Program, Origin]:
        """`basis` is the followers' at z."""
        program = next((one for one in self._kept if leader in one.mpec.units), None)
        if program is not None:
            self._kept.remove(program)
            origin = program.mpec.origin(leader, z)
        if program is None or (program.mpec.basis is not basis and program.mpec.flips(origin) > _MOST_FLIPS):
            mpec = Mpec(self._compiled, self._alike(leader), self._products, basis)
            program, origin = Program(mpec, parts_of(mpec.qpcc, mpec.roles())), mpec.origin(leader, z)
        if len(self._kept) * len(origin.values) > _MOST_ROWS:
            self._kept.pop()  # the latest, whose turn comes round last
        self._kept.append(program)
        program.turn_to(leader)
        return program, origin

    def forget(self, leader: Leader) -> None:
        self._kept = [one for one in self._kept if leader not in one.mpec.units]

    def holds(self, program: Program) -> bool:
        return program in self._kept

    def _alike(self, leader: Leader) -> dict[Leader, Convexified]:
        """The leader, and those who can share its QPCC without joining blocks that it leaves apart."""
        compiled, model = self._compiled, self.convexified(leader)
        assert model is not None

        def is_plain(one: Leader) -> bool:
            own = one.conditions
            is_quadratic = compiled.rows.polynomial[one.objective]
            return bool(is_quadratic) and not own.rows and compiled.problem.integer.isdisjoint(own.variables)

        alike = {leader: model}
        if is_plain(leader) and self._products.is_mostly_one_block():
            for other in filter(is_plain, compiled.leaders):
                if (found := self.convexified(other)) is not None and unit_of(found, model) is not None:
                    alike[other] = found
        return alike
