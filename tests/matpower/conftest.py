import pytest


@pytest.fixture
def case(write):
    """Write a case from short rows. The header takes lines 1 and 2, and each matrix two lines of its own.

    bus: number, load[, type, shunt]      gen: bus, min, max[, status]
    branch: from, to, x, rating[, tap, shift, status, angles]      cost: a price, or a whole row
    """

    def write_case(bus, gen, branch, cost, after=""):
        def buses(number, load, kind=1, shunt=0):
            return f"{number} {kind} {load} 0 {shunt} 0 1 1 0 10 1 1.1 0.9"

        def gens(at, low, high, status=1):
            return f"{at} 0 0 Inf -Inf 1 100 {status} {high} {low}"

        def branches(start, end, x, rating, tap=0, shift=0, status=1, angles="-360 360"):
            return f"{start} {end} 0.01 {x} 0 {rating} 0 0 {tap} {shift} {status} {angles}"

        costs = [row if isinstance(row, str) else f"2 0 0 2 {row} 0" for row in cost]
        matrices = {
            "bus": [buses(*row) for row in bus],
            "gen": [gens(*row) for row in gen],
            "branch": [branches(*row) for row in branch],
            "gencost": [row + " 0" * (12 - len(row.split())) for row in costs],
        }
        text = "function mpc = mine\nmpc.baseMVA = 100;\n"
        for name, rows in matrices.items():
            text += f"mpc.{name} = [\n" + "".join(f"\t{row};\n" for row in rows) + "];\n"
        return write("mine.m", text + after)

    return write_case


@pytest.fixture
def pair(case):
    """A unit at 10; across the line, one at 35 and 80 MW of load. What comes after starts on line 18."""

    def write_pair(after="", **changes):
        rows = {
            "bus": [(1, 0), (2, 80)],
            "gen": [(1, 0, 200), (2, 0, 200)],
            "branch": [(1, 2, 0.1, 0)],
            "cost": [10, 35],
        }
        return case(**rows | changes, after=after)

    return write_pair
