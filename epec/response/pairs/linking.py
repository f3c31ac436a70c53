"""Find the few rows that link a QPCC's blocks, and write it so that nothing else does.

A leader's constraint is such a row as it stands. A follower's constraint c(y) ≥ 0 also has a multiplier μ,
which stands in the stationarity rows of every block that c holds. So each block gets a copy μ_b, the slack
gets a variable s, and the linking rows are

    μ_b − μ = 0    and    c(y) − s = 0,    beside a block of its own,  0 ≤ μ ⊥ s ≥ 0.

Strong duality has cancelled the products of μ and y, so that F is still a sum over the blocks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.cluster.hierarchy import DisjointSet

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Indices, Mask, indices, places
from epec.numeric.basis import independent_rows
from epec.numeric.entries import Entries
from epec.response.pairs.blocks import Block, labelled, split
from epec.response.pairs.qpcc import Bounds, Origin, Qpcc
from epec.response.pairs.reduced import ReducedSpace

_MOST_COPIES = 400  # a basis without the linking rows takes a dense QR of that many columns
_PREFERRED = 1e3  # a new variable's own row makes the sparsest basis


class Roles(NamedTuple):
    """What the model says of a QPCC's rows and variables."""

    is_leaders: Mask  # by row: it is a constraint of the leader's
    multipliers: Indices  # by row: of a follower's constraint that may be linking, or −1
    is_price: Mask  # by variable: a multiplier that stands in the leader's objective

    def part(self, block: Block) -> Roles:
        place = np.append(places(block.variables, len(self.is_price)), -1)
        return Roles(
            self.is_leaders[block.rows], place[self.multipliers[block.rows]], self.is_price[block.variables]
        )


@dataclass(frozen=True, eq=False)
class Linked:
    """The first rows and variables are the given QPCC's."""

    qpcc: Qpcc
    blocks: list[Block]
    linking: Indices
    copies: list[tuple[int, int]]  # a shared multiplier, and a row that holds its value in some block
    lifting: Entries  # takes a step in the given QPCC to the same step here
    sources: Indices  # for each row, the given one whose value and bounds it has, or −1 for an equation

    @cached_property
    def space(self) -> ReducedSpace:
        return ReducedSpace(self.qpcc)

    def origin(self, given: Origin) -> Origin:
        more, values = np.zeros(self.lifting.shape[0] - len(given.gradient)), np.append(given.values, 0.0)
        return Origin(
            given.constant,
            np.append(given.gradient, more),
            values[self.sources],
            np.append(given.terms, more),
        )

    def bounds(self, given: Bounds) -> Bounds:
        own = self.sources < 0
        return Bounds(
            *(
                np.where(own, ours, theirs[self.sources])
                for ours, theirs in zip((self.qpcc.lower, self.qpcc.upper), given, strict=True)
            )
        )


def linked(qpcc: Qpcc, roles: Roles) -> Linked | None:
    """None unless several blocks have something to branch on."""
    rows, labels = _followers_links(qpcc, roles)
    height, size = qpcc.matrix.shape
    found = _with_copies(qpcc, roles, rows, labels) if len(rows) else None
    if found is None:
        found = qpcc, [], Entries.diagonal(np.ones(size)), np.arange(height), indices([])
    whole, copies, lifting, sources, added = found
    is_separable = np.append(roles.is_leaders, np.zeros(len(whole.lower) - height, dtype=bool))
    is_separable[added] = True
    blocks, linking = split(whole, is_separable)
    if sum(len(block.qpcc.left) + len(block.qpcc.integer) > 0 for block in blocks) < 2:
        return None
    return Linked(whole, blocks, linking, copies, lifting, sources)


def _followers_links(qpcc: Qpcc, roles: Roles) -> tuple[Indices, Indices]:
    """The followers' rows that would join two blocks with prices, and each variable's block."""
    row, column, _, (height, size) = qpcc.matrix
    is_curved = np.append(np.isin(np.arange(size), qpcc.hessian.row), True)
    candidates = np.flatnonzero(~is_curved[roles.multipliers])
    is_shared = np.isin(np.arange(size), roles.multipliers[candidates])
    is_out = roles.is_leaders | np.isin(np.arange(height), candidates)
    labels = labelled(qpcc, ~is_out[row] & ~is_shared[column])
    with_prices = set(labels[roles.is_price].tolist())
    if len(with_prices) < 2:
        return indices([]), labels
    held: dict[int, set[int]] = {int(one): set() for one in candidates}
    for one, label in zip(row.tolist(), labels[column].tolist(), strict=True):
        if one in held:
            held[one].add(label)
    blocks, links = DisjointSet(range(size)), []
    for one in sorted(held, key=lambda one: len(held[one])):
        roots = {blocks[label] for label in held[one]}
        if (count := len(roots & with_prices)) > 1:
            links.append(one)
            continue
        first = int(labels[roles.multipliers[one]])
        for root in roots:
            blocks.merge(first, root)
        if count:
            with_prices.add(blocks[first])
    return indices(links), indices(blocks[label] for label in labels.tolist())


def _with_copies(
    qpcc: Qpcc, roles: Roles, links: Indices, labels: Indices
) -> tuple[Qpcc, list[tuple[int, int]], Entries, Indices, Indices] | None:
    """The QPCC, `copies`, `lifting`, `sources` and the linking rows; None if there are many copies."""
    row, column, value, (height, size) = qpcc.matrix
    multipliers = roles.multipliers[links]
    is_shared, block_of = np.isin(column, multipliers), np.full(height, -1)
    block_of[row[~is_shared]] = labels[column[~is_shared]]
    moved = np.flatnonzero(is_shared & (block_of[row] >= 0))
    keys, copy = np.unique(column[moved] * size + block_of[row[moved]], return_inverse=True)
    originals, count = keys // size, len(keys)
    if count > _MOST_COPIES:
        return None
    pair = places(qpcc.right, height)[links]
    slacks, signs = links[pair >= 0], np.full(size, -1)
    signs[multipliers[pair >= 0]] = qpcc.left[pair[pair >= 0]]
    new, free = size + np.arange(count + len(slacks)), multipliers[pair < 0]
    column = column.copy()
    column[moved] = new[copy]
    # Each new variable and each free multiplier gets a row of its own, and then come the copies' equations.
    own = height + np.arange(len(new) + len(free))
    equations, scales = own[-1] + 1 + np.arange(count), np.ones(height + 1)
    scales[row[np.isin(row, qpcc.left)]] = value[np.isin(row, qpcc.left)]
    parts = [
        (row, column, value),
        (own, np.append(new, free), np.append(scales[signs[originals]], np.ones(len(slacks) + len(free)))),
        (equations, new[:count], np.ones(count)),
        (equations, originals, -np.ones(count)),
        (slacks, new[count:], -np.ones(len(slacks))),
    ]
    shape = (equations[-1] + 1, size + len(new))
    matrix = Entries.joined([(0, 0, Entries(*part, shape)) for part in parts], shape)
    sources = np.concatenate([np.arange(height), signs[originals], slacks, np.full(len(free) + count, -1)])
    sources[slacks] = -1
    lower, upper = (np.append(ends, 0.0)[sources] for ends in (qpcc.lower, qpcc.upper))
    lower[own], upper[own] = np.where(sources[own] < 0, -np.inf, 0.0), np.inf
    renamed = np.arange(height)
    renamed[slacks] = own[count : len(new)]
    basis = np.concatenate([renamed[qpcc.basis], equations, slacks])
    hessian = qpcc.hessian._replace(shape=(shape[1], shape[1]))
    whole = Qpcc(
        matrix, hessian, lower, upper, qpcc.left, renamed[qpcc.right], qpcc.weights, qpcc.integer, basis
    )
    linking = np.append(links, equations)
    lifting = Entries.joined(
        [
            (0, 0, Entries.diagonal(np.ones(size))),
            (size, 0, Entries(np.arange(count), originals, np.ones(count), (count, size))),
            (size + count, 0, qpcc.matrix.block(slacks, np.arange(size))),
        ],
        (shape[1], size),
    )
    copies = list(zip(originals.tolist(), own[:count].tolist(), strict=True))
    whole = _without_in_basis(
        whole.with_basis(basis), np.append(linking, np.flatnonzero(roles.is_leaders)), own
    )
    return whole, copies, lifting, sources, linking


def _without_in_basis(qpcc: Qpcc, linking: Indices, preferred: Indices) -> Qpcc:
    """With these rows exchanged for others, so that each block has a basis of its own."""
    leaving = np.flatnonzero(np.isin(qpcc.basis, linking))
    space, steps = ReducedSpace(qpcc), np.zeros((len(qpcc.basis), len(leaving)))
    steps[leaving, np.arange(len(leaving))] = 1.0
    effects = space.matrix @ linalg.orth(space.factors.solve(steps))
    effects[np.abs(effects) < tolerances.NULL_ENTRY] = effects[linking] = 0.0
    effects[preferred] *= _PREFERRED
    moving, basis = np.flatnonzero(effects.any(axis=1)), qpcc.basis.copy()
    if len(entering := independent_rows(effects[moving])) < len(leaving):
        raise SolverError("the blocks have no bases of their own")
    basis[leaving] = moving[entering]
    return qpcc.with_basis(basis)
