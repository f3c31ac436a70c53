"""Each row of the tables of what a model may hold, as a plain model and as a game.

The model minimises (x - 1)² + (y - 2)² on [0, 5]², so x >= 2 costs 1, and so does x·y = 0.
"""

import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base import constraint, objective
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.base.range import NumericRange
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx

import epec


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    model.loss = pyo.Objective(expr=(model.x - 1) ** 2 + (model.y - 2) ** 2)
    return model


def as_game(m):
    """Every component is listed, whether it is active or not."""

    def every(kind):
        return list(m.component_objects(kind, descend_into=True))

    indicators = [d.binary_indicator_var for d in m.component_data_objects(Disjunct)]
    game = epec.Game(m)
    variables = every(pyo.Var) + indicators + getattr(m, "foreign", [])
    game.add_leader("loss", variables, every(pyo.Constraint), minimize=m.loss)
    game.add_equilibrium("pairs", [], every(Complementarity))
    return game


def add(**makers):
    def change(m):
        for name, make in makers.items():
            m.add_component(name, make(m))

    return change


def then(change, *transformations):
    def changed(m):
        change(m)
        for name in transformations:
            pyo.TransformationFactory(name).apply_to(m)

    return changed


def row(rule):
    return add(row=lambda m: pyo.Constraint(rule=rule))


def closed_block(m):
    m.b = pyo.Block([0])
    m.b[0].inner = pyo.Block()
    m.b[0].inner.row = pyo.Constraint(expr=m.x >= 2)
    m.b.deactivate()


def added_after_deactivation(m):
    m.rows = pyo.ConstraintList()
    m.rows.deactivate()
    m.rows.add(m.x >= 2)


def variable_of_a_closed_block(m):
    closed_block(m)
    m.b[0].v = pyo.Var(bounds=(3, 4))
    m.row = pyo.Constraint(expr=m.x >= m.b[0].v)


def reference(target):
    def change(m):
        closed_block(m)
        m.kept = pyo.Reference(target(m))

    return change


def referenced_pair(m):
    m.b = pyo.Block()
    pair(m.b, m)
    m.kept = pyo.Reference(m.b.pair)
    m.b.deactivate()


def another_model(m):
    other = pyo.ConcreteModel()
    other.v = pyo.Var(bounds=(2, 9))
    other.unseen = pyo.Constraint(expr=other.v >= 4)
    m.row = pyo.Constraint(expr=m.x >= other.v)
    m.foreign, m.others = [other.v], [other]


def closed_block_of_another_model(m):
    other = pyo.ConcreteModel()
    other.b = pyo.Block()
    other.b.row = pyo.Constraint(expr=m.x >= 2)
    m.kept, m.others = pyo.Reference(other.b.row), [other]
    other.b.deactivate()


def variable(fixed=None, used=True, **declaration):
    def change(m):
        m.v = pyo.Var(**declaration)
        if fixed is not None:
            m.v.fix(fixed, skip_validation=True)
        if used:
            m.row = pyo.Constraint(expr=m.x >= m.v)

    return change


def constant_row(bound):
    def change(m):
        variable(fixed=2, used=False)(m)
        m.row = pyo.Constraint(expr=m.v >= bound)

    return change


def crossed_row(m):
    m.least = pyo.Param(initialize=3, mutable=True)
    m.row = pyo.Constraint(expr=(m.least, m.x, 2))


def pair(block, m=None):
    m = block if m is None else m
    block.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))


def pair_restored(m):
    """As Pyomo's own MPEC solvers leave it."""
    then(pair, "mpec.nl")(m)
    m.reclassify_component_type(m.pair, Complementarity)


def row_in_a_pair(m):
    pair(m)
    m.pair.extra = pyo.Constraint(expr=m.y <= 1)


def empty_pair(m):
    m.pair = Complementarity([0])
    m.pair[0].activate()


def piecewise(form):
    """y is 0 up to x = 2, and never over 0.002, so the best point is (1, 0)."""
    points = {"pw_pts": [0, 2, 4, 5], "f_rule": [0, 0, 0.002, 0.001]}
    return add(curve=lambda m: pyo.Piecewise(m.y, m.x, pw_constr_type="EQ", pw_repn=form, **points))


def suffix(name, value=1, direction=pyo.Suffix.EXPORT):
    def change(m):
        m.b = pyo.Block()
        m.b.add_component(name, found := pyo.Suffix(direction=direction))
        found[m.x] = found[m.y] = value

    return change


def logic(m):
    m.on = pyo.BooleanVar()
    m.b = pyo.Var(within=pyo.Binary)
    m.on.associate_binary_var(m.b)
    m.row = pyo.Constraint(expr=m.x >= 2 * m.b)
    m.must = pyo.LogicalConstraint(expr=pyo.exactly(1, m.on))


def growth(m):
    """v rises from 0 at a rate of 2."""
    m.t = ContinuousSet(bounds=(0, 1))
    m.v = pyo.Var(m.t)
    m.rate = DerivativeVar(m.v)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == 2)
    m.v[0].fix(0)
    m.row = pyo.Constraint(expr=m.x >= m.v[1])


def area(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: t * m.x)


def with_units(m):
    pytest.importorskip("pint")
    m.v = pyo.Var(units=pyo.units.MW, bounds=(2, 3))
    m.row = pyo.Constraint(expr=m.x * pyo.units.kW >= m.v)


def external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    m.row = pyo.Constraint(expr=m.f(m.x) >= 2)


@declare_custom_block(name="Device", new_ctype=True)
class DeviceData(BlockData):
    """A kind of component that no writer knows."""


either = add(either=lambda m: Disjunction(expr=[[m.x == 0], [m.y == 0]]))
arc = add(
    source=lambda m: Port(initialize={"flow": m.x}),
    sink=lambda m: Port(initialize={"flow": m.y}),
    pipe=lambda m: Arc(source=m.source, destination=m.sink),
)
HONOURED = {
    "deactivated block": (closed_block, 0),
    "deactivated component": (added_after_deactivation, 0),
    "variable of a deactivated block": (variable_of_a_closed_block, 4),
    "reference to a row": (reference(lambda m: m.b[0].inner.row), 1),
    "reference to a slice": (reference(lambda m: m.b[:].inner.row), 1),
    "reference to a block": (reference(lambda m: m.b[0].inner), 1),
    "reference to a pair": (referenced_pair, 1),
    "another model": (another_model, 1),
    "infinite bound on a row": (row(lambda m: (2, m.x, math.inf)), 1),
    "free row": (row(lambda m: (-math.inf, m.x, math.inf)), 0),
    "infinite bound on a variable": (variable(bounds=(2, math.inf)), 1),
    "crossed row": (crossed_row, None),
    "crossed variable": (variable(bounds=(3, 2)), None),
    "no integer between the bounds": (variable(bounds=(2.2, 2.8), within=pyo.Integers), None),
    "constant row that holds": (constant_row(2), 0),
    "constant row that fails": (constant_row(3), None),
    "Constraint.Infeasible": (row(lambda _: pyo.Constraint.Infeasible), None),
    "Constraint.Feasible": (row(lambda _: pyo.Constraint.Feasible), 0),
    "open interval": (variable(within=pyo.PositiveReals, bounds=(2, None)), 1),
    "range of integers": (variable(within=pyo.RangeSet(2, 4), bounds=(2.5, None)), 4),
    "fixed within rounding": (variable(2 + 1e-9, within=pyo.Integers, bounds=(0, 2)), 1),
    "fixed outside, but unused": (variable(9, used=False, bounds=(0, 2)), 0),
    "piecewise": (piecewise("INC"), 4),
    "simple_nonlinear": (then(pair, "mpec.simple_nonlinear"), 1),
    "pair restored": (pair_restored, 1),
    "bigm": (then(either, "gdp.bigm"), 1),
    "hull": (then(either, "gdp.hull"), 1),
    "logical_to_linear": (then(logic, "core.logical_to_linear"), 1),
    "expand_arcs": (then(arc, "network.expand_arcs"), 0.5),
    "finite_difference": (then(growth, "dae.finite_difference"), 1),
    "units": (with_units, 1),
    "scaling_factor": (suffix("scaling_factor", 10), 0),
    "priority": (suffix("priority"), 0),
    "sosno of zero": (suffix("sosno", 0), 0),
    "sosno not exported": (suffix("sosno", direction=pyo.Suffix.LOCAL), 0),
}
REFUSED = {
    "mpec.nl": (then(pair, "mpec.nl"), "pair.c .* create_using"),
    "mpec.standard_form": (then(pair, "mpec.standard_form"), "pair.c .* create_using"),
    "mpec.simple_disjunction": (then(pair, "mpec.simple_disjunction"), "pair.expr1 .* gdp.bigm"),
    "empty pair": (empty_pair, r"pair\[0\] is empty"),
    "row in a pair": (row_in_a_pair, "pair.extra .* Move"),
    "sosno": (suffix("sosno"), "b.sosno .* binary"),
    "sos": (suffix("sos"), "b.sos .* binary"),
    "relax": (suffix("relax"), "b.relax .* continuous"),
    "piecewise": (piecewise("SOS2"), "SOSConstraint curve.* pw_repn"),
    "disjunction": (either, "either.* gdp.bigm"),
    "logic": (logic, "must .*logical_to_linear"),
    "arc": (arc, "pipe .*expand_arcs"),
    "derivative": (growth, "rate .* dae.finite_difference"),
    "integral": (area, "area .* dae.finite_difference"),
    "matrix": (
        add(rows=lambda m: MatrixConstraint([1], [0], [0, 1], [2], [None], [m.x])),
        "MatrixConstraint rows .* ConstraintList",
    ),
    "unknown kind": (add(device=lambda _: Device()), "Device device .* plain constraints"),  # noqa: F821
    "closed block of another model": (closed_block_of_another_model, "b.row .* Reference"),
    "fixed above": (variable(3, bounds=(0, 2)), "v is fixed at 3"),
    "fixed below its domain": (variable(-1, within=pyo.NonNegativeReals), "v is fixed at -1"),
    "fixed at a fraction": (variable(0.5, within=pyo.Binary), "v is fixed at 0.5"),
    "fixed in a gap": (variable(1, within=pyo.RangeSet(0, 4, 2)), "v is fixed at 1"),
    "even numbers": (variable(within=pyo.RangeSet(0, 4, 2)), "v has the domain"),
    "halves": (variable(within=pyo.RangeSet(ranges=[NumericRange(0.5, 3.5, 1)])), "v has the domain"),
    "semicontinuous": (
        variable(within=pyo.RangeSet(ranges=[NumericRange(0, 0, 0), NumericRange(2, 5, 0)])),
        "v has the domain",
    ),
    "row above infinity": (row(lambda m: m.x >= math.inf), "row.* non-finite"),
    "variable above infinity": (variable(bounds=(math.inf, None)), "bounds of v"),
    "pair above infinity": (
        add(pair=lambda m: Complementarity(expr=complements(pyo.inequality(math.inf, m.x, math.inf), m.y))),
        "pair has the bounds inf",
    ),
    "NaN": (row(lambda m: m.x >= math.nan), "row.* non-finite"),
    "variable as a bound": (row(lambda m: pyo.inequality(m.y, m.x, 4)), "row.* variable lower bound"),
    "external function": (external, "row uses f"),
    "ceil": (row(lambda m: pyo.ceil(m.x) >= 2), "row uses ceil"),
}
EITHER_WAY = pytest.mark.parametrize("pose", [lambda m: m, as_game], ids=["plain", "game"])


def loss(subject):
    result = epec.solve(subject)
    assert result.status in ("nash", "infeasible"), result.reason
    return result.leaders["loss"].objective if result.has_point else None


@EITHER_WAY
@pytest.mark.parametrize("case", HONOURED)
def test_honoured(m, case, pose):
    change, expected = HONOURED[case]
    change(m)
    assert loss(pose(m)) == approx(expected, abs=1e-4)


@EITHER_WAY
@pytest.mark.parametrize("case", REFUSED)
def test_refused(m, case, pose):
    change, message = REFUSED[case]
    change(m)
    with pytest.raises(epec.ModelError, match=message):
        epec.solve(pose(m))


@EITHER_WAY
def test_templates_are_expanded(m, pose, monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m.v, m.least = pyo.Var([1, 2]), pyo.Param([1, 2], initialize={1: 3, 2: 4})
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: m.v[i] >= m.least[i])
    m.del_component(m.loss)
    m.loss = pyo.Objective(rule=lambda m: sum(m.v[i] for i in m.v.index_set()))
    assert loss(pose(m)) == approx(7)


def test_a_followers_row_behind_a_reference_has_its_dual(m):
    reference(lambda m: m.b[0].inner.row)(m)
    game = epec.Game(m)
    follower = game.add_follower("f", m.x, m.kept, minimize=3 * m.x)
    game.add_leader("loss", m.y, minimize=m.loss)
    assert loss(game) == approx(1)
    assert pyo.value(follower.dual(m.b[0].inner.row)) == approx(3)


@pytest.mark.parametrize("change", [constant_row(3), crossed_row, variable(bounds=(3, 2))])
def test_a_follower_with_no_feasible_choice(m, change):
    change(m)
    game = epec.Game(m)
    game.add_follower("f", [m.x, m.component("v")], m.row, minimize=m.x)
    game.add_leader("loss", m.y, minimize=m.loss)
    assert loss(game) is None


def test_a_pair_that_is_transformed_after_it_was_listed(m):
    pair(m)
    game = as_game(m)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    with pytest.raises(epec.ModelError, match=r"pair .* create_using"):
        epec.solve(game)


def test_objectives(m):
    game = as_game(m)
    m.second = pyo.Objective(expr=m.x)
    assert loss(game) == approx(0, abs=1e-8)
    with pytest.raises(epec.ModelError, match=r"2 active objectives \(loss, second\)"):
        epec.solve(m)
    m.loss.sense = pyo.maximize
    with pytest.raises(epec.ModelError, match="loss has the opposite sense"):
        epec.solve(game)


@pytest.mark.parametrize("what", ["member", "component", "block"])
def test_a_deleted_constraint(m, what):
    m.b = pyo.Block()
    m.b.rows = pyo.Constraint([0], rule=lambda *_: m.x >= 2)
    game = epec.Game(m)
    game.add_leader("loss", [m.x, m.y], m.b.rows[0], minimize=m.loss)
    if what == "member":
        del m.b.rows[0]
    else:
        deleted = m.b if what == "block" else m.b.rows
        deleted.parent_block().del_component(deleted)
    with pytest.raises(epec.ModelError, match="deleted from the model"):
        epec.solve(game)


def test_a_constraint_on_no_model_binds_only_if_it_is_constructed(m):
    game, loose = epec.Game(m), pyo.Constraint(expr=m.x >= 2)
    with pytest.raises(epec.ModelError, match="Declare it on the model"):
        game.add_leader("loss", [m.x, m.y], loose, minimize=m.loss)
    loose.construct()
    game.add_leader("loss", [m.x, m.y], loose, minimize=m.loss)
    assert loss(game) == approx(1)


def test_kernel_models():
    with pytest.raises(epec.ModelError, match=r"pyomo\.kernel"):
        epec.Game(pmo.block())
    with pytest.raises(epec.ModelError, match="not block"):
        epec.solve(pmo.block())
