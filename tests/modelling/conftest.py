import pyomo.environ as pyo
import pytest


@pytest.fixture
def m():
    """A model with a leader's x in [1, 2], and free y and z."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.y = pyo.Var()
    model.z = pyo.Var()
    return model
