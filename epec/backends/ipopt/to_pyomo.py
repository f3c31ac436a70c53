"""CasADi's expressions as Pyomo's, so that Pyomo can write them as an NL file."""

import operator
from collections.abc import Callable
from typing import Any

import casadi
import pyomo.environ as pyo

from epec.errors import SolverError

_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"


def _test(condition: Any, then: Any = 1.0, otherwise: Any = 0.0) -> Any:
    return pyo.Expr_if(condition, then, otherwise)


_OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(casadi, f"OP_{name.upper()}"): getattr(pyo, name) for name in _SAME_NAME.split()},
    casadi.OP_ASSIGN: lambda a: a,
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_FABS: abs,
    casadi.OP_SQ: lambda a: a**2,
    casadi.OP_TWICE: lambda a: 2 * a,
    casadi.OP_INV: lambda a: 1 / a,
    casadi.OP_SIGN: lambda a: _test(a > 0, 1.0, _test(a < 0, -1.0)),
    casadi.OP_FMIN: lambda a, b: _test(a <= b, a, b),
    casadi.OP_FMAX: lambda a, b: _test(a <= b, b, a),
    casadi.OP_LT: lambda a, b: _test(a < b),
    casadi.OP_LE: lambda a, b: _test(a <= b),
    casadi.OP_EQ: lambda a, b: _test(a == b),
    casadi.OP_NOT: lambda a: _test(a == 0),
    casadi.OP_IF_ELSE_ZERO: lambda a, b: _test(a == 0, 0.0, b),
}


def to_pyomo(nlp: dict[str, Any]) -> Any:
    """A model with the variables `x`, and the mutable parameters `p`, `lower` and `upper`."""
    model = pyo.ConcreteModel()
    rows = range(nlp["g"].numel())
    model.x = pyo.Var(range(nlp["x"].numel()))
    model.p = pyo.Param(range(nlp["p"].numel()), mutable=True, initialize=0.0)
    model.lower = pyo.Param(rows, mutable=True, initialize=0.0)
    model.upper = pyo.Param(rows, mutable=True, initialize=0.0)
    function = casadi.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
    values = _replay(function, [model.x, model.p])
    model.f = pyo.Objective(expr=values[0, 0])
    model.body = pyo.Expression(rows, rule=lambda _, i: values[1, i])
    model.g = pyo.Constraint(rows, rule=lambda m, i: (m.lower[i], m.body[i], m.upper[i]))
    return model


def _replay(function: Any, inputs: list[Any]) -> dict[tuple[int, ...], Any]:
    """Run the function's instructions on Pyomo's objects. The outputs are keyed by argument and entry."""
    work: dict[int, Any] = {}
    outputs = {}
    for k in range(function.n_instructions()):
        code, read, write = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if code == casadi.OP_CONST:
            work[write[0]] = function.instruction_constant(k)
        elif code == casadi.OP_INPUT:
            work[write[0]] = inputs[read[0]][read[1]]
        elif code == casadi.OP_OUTPUT:
            outputs[tuple(write)] = work[read[0]]
        elif code in _OPERATIONS:
            work[write[0]] = _OPERATIONS[code](*(work[place] for place in read))
        else:
            raise SolverError(f"an NL file cannot hold CasADi's operation {code}; use ipopt='casadi'")
    return outputs
