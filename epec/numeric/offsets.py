"""Find the variables whose origin is far away, and an offset from which to measure each.

No unit suits x in [1e6, 1e6 + 1]: beside 1e6 the whole game is within the tolerances, and beside 1 every
product loses twelve digits. A variable's length at a point is how far it can move before something changes,

    minimise Σ over the Jacobian's entries (log|a_rj| + log length_j − log size_r)²
           + Σ over slacks and multipliers  (log slack_r − log size_r)²,

and its origin is far if its value is many times that.
"""

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, Mask, indices, places
from epec.numeric.compiled import Compiled
from epec.numeric.scaling import IDLE_WEIGHT, LogFit, lone_terms, power_of_two, tightest_bounds
from epec.numeric.terms import Terms
from epec.reformulation.problem import KktGame

_SLACK_WEIGHT = 0.1  # beside the Jacobian, which ties the lengths together
_TELLING = 30.0  # a slack so many times its row's terms may be a placeholder


def from_bounds(problem: KktGame, terms: Terms) -> dict[int, float]:
    """The bound nearest to zero, where the range is narrow beside it, or where the data cancel it."""
    lower, upper = tightest_bounds(problem, terms, lone_terms(problem, terms))
    nearest, width = np.clip(0.0, lower, upper), upper - lower
    if not nearest.any():
        return {}
    far = (np.abs(nearest) > tolerances.NARROW * width) | _is_cancelled(terms, nearest)
    return _offsets(problem, np.flatnonzero(far & (width > tolerances.NOISE * np.abs(nearest))), nearest)


def _is_cancelled(terms: Terms, point: Floats) -> Mask:
    """Whether a constant all but cancels a variable's term at the point, in some row or some derivative."""
    one, extended = terms.one, np.append(point, 1.0)
    own = terms.where(terms.first < one)
    # A sum is named by its row, and by the variable in which it is the derivative, or by `one`.
    row, derivative = np.append(terms.row, own.row), np.append(terms.second, own.first)
    variable = np.append(terms.first, own.second)
    parts = np.append(terms.coefficient, own.coefficient) * extended[variable]
    _, sums = np.unique(row * (one + 1) + derivative, return_inverse=True)
    has_constant, totals = np.bincount(sums, variable == one) > 0, np.abs(np.bincount(sums, parts))
    is_bound = (derivative == one) & (np.bincount(sums)[sums] <= 2)  # which cancels itself
    cancelled = has_constant[sums] & ~is_bound & (tolerances.NARROW * totals[sums] < np.abs(parts))
    return np.bincount(variable, cancelled, one + 1)[:one] > 0


def from_big_m(problem: KktGame, terms: Terms) -> dict[int, float]:
    """Multiplied out, 5 + M · (1 − b) loses the 5. Measured from 1, b keeps it."""
    big_m, is_cancelled = _big_m(problem, terms)
    constants = terms.constants(len(problem.rows))[big_m.row]
    # In 5 + M · b it is the other way round.
    wanted = np.setdiff1d(big_m.first[is_cancelled], big_m.first[~is_cancelled & (constants != 0)])
    return dict.fromkeys(wanted.tolist(), 1.0)


def swamped_row(compiled: Compiled, terms: Terms) -> int | None:
    """A row whose constant has lost, to a big-M, more than the tolerances allow."""
    big_m, is_cancelled = _big_m(compiled.problem, terms)
    lost = np.abs(np.spacing(big_m.coefficient)) > tolerances.FEASIBILITY * compiled.scaling.sizes[big_m.row]
    # An offset is exact where it met a constant of zero, and `from_big_m` gives none where it would not be.
    is_exact = np.isin(big_m.first, list(compiled.problem.offsets))
    return next(iter(big_m.row[is_cancelled & lost & ~is_exact].tolist()), None)


def _big_m(problem: KktGame, terms: Terms) -> tuple[Terms, Mask]:
    """The large terms in integers, and whether those of a row cancel its constant when all are 1."""
    is_large = terms.is_linear & (np.abs(terms.coefficient) >= tolerances.SUSPECT)
    big_m = terms.where(is_large & np.isin(terms.first, list(problem.integer)))
    constants = terms.constants(len(problem.rows))[big_m.row]
    opposes = big_m.coefficient * constants < 0
    left = constants + np.bincount(big_m.row, big_m.coefficient * opposes)[big_m.row]
    return big_m, opposes & (np.abs(left) * tolerances.FAR_ORIGIN < np.abs(constants))


def from_point(compiled: Compiled, z: Floats, lengths: Floats, everything: bool = False) -> dict[int, float]:
    """For the variables that are far from their present offsets at z, or else for all that are off them."""
    values = compiled.in_user_units(z)
    far = np.abs(z) > (lengths if everything else tolerances.FAR_ORIGIN * widened(lengths))
    if not everything and not (far.any() and (far & _is_anchored(compiled, z)).any()):
        return {}
    step = lengths * compiled.scaling.units
    # A whole step short of the point, which leaves the constants of binding rows their usual size.
    return _offsets(compiled.problem, np.flatnonzero(far), (np.round(values / step) - np.sign(z)) * step)


def widened(lengths: Floats) -> Floats:
    """On a large grid the lengths are those of its many small loads, and a plant is hundreds of them."""
    return lengths * tolerances.size_factor(len(lengths))


def _is_anchored(compiled: Compiled, z: Floats) -> Mask:
    """Whether the data may hold a variable at its value. A grid's angles are large only beside each other."""
    rows, entries = compiled.rows, compiled.rows.entries
    found = np.isfinite(rows.lower) | np.isfinite(rows.upper)
    found[compiled.strategies] = True
    cancels = 10 * np.abs(rows.constant[entries.row]) > np.abs(entries.value * z[entries.column])
    found[entries.column[cancels]] = True
    for row in compiled.everything.rows:
        if not rows.affine[row]:
            found[list(compiled.problem.rows[row].variables())] = True
    return found


def _offsets(problem: KktGame, far: Indices, values: Floats) -> dict[int, float]:
    """Multipliers, and other variables that are a side of a pair, have their origin at zero."""
    if not len(far):
        return {}
    declared = {j for leader in problem.leaders for j in leader.conditions.variables}
    declared |= {j for level in problem.levels for j in level.primal}
    sides = (problem.rows[row] for row in problem.anticipated.left)
    declared -= {side.lone_variable() for side in sides if () not in side.terms}
    return {
        j: float(np.round(values[j]) if j in problem.integer else values[j])
        for j in far.tolist()
        if j in declared and (values[j] or j in problem.offsets)
    }


def lengths_at(compiled: Compiled, z: Floats) -> Floats:
    """In the scaled variables. Where nothing gives one, it is about the user's own unit."""
    rows, units, (height, count) = compiled.rows, compiled.scaling.units, compiled.rows.shape
    used, integers = np.unique(indices(compiled.everything.rows)), indices(compiled.problem.integer)
    row, column, value, _ = rows.slopes(z).block(used, np.arange(count)).merged()
    kept = np.isfinite(value) & (value != 0) & ~np.isin(column, integers)  # a big-M gives no length
    row, column, value = row[kept], column[kept], value[kept]
    fit, sizes = LogFit(count + len(used)), compiled.scaling.sizes[used]
    unknowns, slopes = np.column_stack([column, count + row]), value * sizes[row] / units[column]
    entries = fit.add(unknowns, np.array([1.0, -1.0]), slopes, 1.0)

    def add_slacks(unknowns: Indices, slacks: Floats, terms: Floats, unit: Floats) -> None:
        telling = (slacks > tolerances.TINY[-2] + tolerances.TIE * terms) & (slacks < _TELLING * terms)
        fit.add(unknowns[telling, None], -1.0, (slacks * unit)[telling], _SLACK_WEIGHT)

    conditions, reach = compiled.everything.arrays, np.abs(z) + np.abs(compiled.offsets) / units
    # A multiplier has a true origin, whatever its sign. One that carries a steep cost gives no length.
    is_multiplier = places(indices(compiled.declared), count) < 0
    reach[is_multiplier & (reach > tolerances.FAR_LIMIT)] = 0.0
    sides = places(used, height)[np.concatenate([conditions.inequalities, conditions.left, conditions.right])]
    terms = np.bincount(row, np.abs(value) * reach[column], len(used))
    row_slacks = np.zeros(len(used))
    row_slacks[sides] = rows.values(z)[used][sides]
    add_slacks(count + sides, row_slacks[sides], terms[sides], sizes[sides])
    for slacks in (np.where(is_multiplier, np.abs(z), z - rows.lower), rows.upper - z):
        add_slacks(np.arange(count), slacks, reach, units)
    weights = fit.assemble(indices([]))
    logs = fit.solve(weights)[0][:count]
    # A row that is out of reach may add up anything, so it must not tie the lengths together.
    within = np.bincount(row, np.abs(value) * (np.exp(logs) / units)[column], len(used))
    is_idle = (row_slacks > _TELLING * within) & (np.bincount(row, minlength=len(used)) > 1)
    if is_idle.any():
        weights[entries[is_idle[row]]] = IDLE_WEIGHT
        logs = fit.solve(weights)[0][:count]
    logs[integers] = np.maximum(logs[integers], 0.0)
    return power_of_two(logs) / units
