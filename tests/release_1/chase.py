"""A market model written against release 1, whose `describe` reads the model's present values.

A hare and a hound each pick a place on a road. The hare wants to be far from the hound. If the hound
chases, best responses cycle between the ends. If it keeps away too, the two equilibria are at opposite ends.
"""

from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo

import epec
from epec.instance import Family, Number, Problem, Schema


class Road(Schema):
    """The keys of the instance file."""

    length: Number
    chases: bool


class Chase(Problem):
    """The game, with every method that release 1 lets a model define."""

    def __init__(self, data):
        m = pyo.ConcreteModel()
        self.place = m.place = pyo.Var(["hare", "hound"], bounds=(0, data.length))
        distance = (m.place["hare"] - m.place["hound"]) ** 2
        self.game = epec.Game(m)
        self.game.add_leader("hare", [m.place["hare"]], maximize=distance)
        self.game.add_leader("hound", [m.place["hound"]], maximize=-distance if data.chases else distance)

    def solve(self, options):
        result = epec.solve(self.game, **dict(options))
        return replace(result, warnings=(*result.warnings, "Solved by the plugin."))

    def check(self, point, options):
        names = list(self.place)
        self.place.set_values(point.values("place", "animals", names, needed=names))
        return epec.check(self.game, **dict(options))

    def describe(self, result):
        if not result.has_point:
            return result
        places = self.place.extract_values()
        animals = pd.DataFrame({"name": list(places), "place": list(places.values())})
        summary = {"lead": places["hare"] - places["hound"]}
        return replace(result, summary=summary, tables={"animals": animals})

    @staticmethod
    def figures(result, benchmark):
        animals = result.tables["animals"]
        return {"summary": result.summary, "places": dict(zip(animals.name, animals.place, strict=True))}


family = Family(schema=Road, problem_class="release_1.chase:Chase")
