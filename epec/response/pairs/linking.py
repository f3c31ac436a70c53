"""Find the few rows that link a QPCC's blocks, and write it so that nothing else does.

A leader's constraint is such a row as it stands. A follower's constraint c(y) ≥ 0 also has a multiplier μ,
which stands in the stationarity rows of every block that c holds. So each block gets a copy μ_b, the slack
gets a variable s, and the linking rows are

    μ_b − μ = 0    and    c(y) − s = 0,    beside a block of its own,  0 ≤ μ ⊥ s ≥ 0.

Strong duality has cancelled the products of μ and y, so that F is still a sum over the blocks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.cluster.hierarchy import DisjointSet

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.basis import independent_rows
from epec.numeric.arrays import Indices, Mask, indices, places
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
    height, size = qpcc.matrix.shape
    links, labels = _followers_links(qpcc, roles)
    whole = Linked(qpcc, [], indices([]), [], Entries.diagonal(np.ones(size)), np.arange(height))
    if len(links) and len((added := _added(qpcc, roles, links, labels)).copies) <= _MOST_COPIES:
        whole = _with_copies(qpcc, roles, links, added)
    is_separable = np.append(roles.is_leaders, np.zeros(len(whole.sources) - height, dtype=bool))
    is_separable[whole.linking] = True
    blocks, linking = split(whole.qpcc, is_separable)
    if sum(len(block.qpcc.left) + len(block.qpcc.integer) > 0 for block in blocks) < 2:
        return None
    return replace(whole, blocks=blocks, linking=linking)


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


class _Added(NamedTuple):
    """New variables are the copies, then the slacks. New rows are `own`, then `equations`."""

    columns: Indices  # of the given matrix's entries, with a copy in place of a shared multiplier
    copies: Indices
    originals: Indices  # by copy: its multiplier
    signs: Indices  # by copy: the row that keeps its multiplier from being negative, or −1
    slacks: Indices
    inequalities: Indices  # by slack: its linking row
    free: Indices  # the multipliers of linking equations
    own: Indices  # a row that holds the value of each copy, each slack and each free multiplier
    equations: Indices  # by copy: μ_b − μ = 0


def _added(qpcc: Qpcc, roles: Roles, links: Indices, labels: Indices) -> _Added:
    row, column, _, (height, size) = qpcc.matrix
    multipliers = roles.multipliers[links]
    is_shared, block_of = np.isin(column, multipliers), np.full(height, -1)
    block_of[row[~is_shared]] = labels[column[~is_shared]]
    moved = np.flatnonzero(is_shared & (block_of[row] >= 0))
    keys, copy = np.unique(column[moved] * size + block_of[row[moved]], return_inverse=True)
    columns, originals, count = column.copy(), keys // size, len(keys)
    columns[moved] = size + copy
    pair, signs = places(qpcc.right, height)[links], np.full(size, -1)
    signs[multipliers[pair >= 0]] = qpcc.left[pair[pair >= 0]]
    inequalities = links[pair >= 0]
    return _Added(
        columns=columns,
        copies=size + np.arange(count),
        originals=originals,
        signs=signs[originals],
        slacks=size + count + np.arange(len(inequalities)),
        inequalities=inequalities,
        free=multipliers[pair < 0],
        own=height + np.arange(count + len(links)),
        equations=height + count + len(links) + np.arange(count),
    )


def _with_copies(qpcc: Qpcc, roles: Roles, links: Indices, added: _Added) -> Linked:
    """Not yet split into blocks, and with the followers' linking rows alone."""
    matrix, height, count = _extended(qpcc, added), len(qpcc.lower), len(added.copies)
    unsourced = np.full(len(added.free) + count, -1)
    sources = np.concatenate([np.arange(height), added.signs, added.inequalities, unsourced])
    sources[added.inequalities] = -1
    lower, upper = (np.append(ends, 0.0)[sources] for ends in (qpcc.lower, qpcc.upper))
    lower[added.own], upper[added.own] = np.where(sources[added.own] < 0, -np.inf, 0.0), np.inf
    renamed = np.arange(height)  # a slack's own row takes the place of its inequality
    renamed[added.inequalities] = added.own[count : count + len(added.slacks)]
    basis = np.concatenate([renamed[qpcc.basis], added.equations, added.inequalities])
    hessian = qpcc.hessian._replace(shape=(matrix.shape[1], matrix.shape[1]))
    whole = Qpcc(
        matrix, hessian, lower, upper, qpcc.left, renamed[qpcc.right], qpcc.weights, qpcc.integer, basis
    )
    linking = np.append(links, added.equations)
    whole = _without_in_basis(
        whole.with_basis(basis), np.append(linking, np.flatnonzero(roles.is_leaders)), added.own
    )
    copies = list(zip(added.originals.tolist(), added.own[:count].tolist(), strict=True))
    return Linked(whole, [], linking, copies, _lifting(qpcc, added), sources)


def _extended(qpcc: Qpcc, added: _Added) -> Entries:
    row, _, value, (height, size) = qpcc.matrix
    held, ones = np.concatenate([added.copies, added.slacks, added.free]), np.ones(len(added.copies))
    scales = np.ones(height + 1)  # a copy's own row is scaled as its multiplier's is
    scales[row[np.isin(row, qpcc.left)]] = value[np.isin(row, qpcc.left)]
    parts = [
        (row, added.columns, value),
        (added.own, held, np.append(scales[added.signs], np.ones(len(held) - len(ones)))),
        (added.equations, added.copies, ones),
        (added.equations, added.originals, -ones),
        (added.inequalities, added.slacks, -np.ones(len(added.slacks))),
    ]
    shape = (height + len(held) + len(ones), size + len(ones) + len(added.slacks))
    return Entries.joined([(0, 0, Entries(*part, shape)) for part in parts], shape)


def _lifting(qpcc: Qpcc, added: _Added) -> Entries:
    size, count = qpcc.matrix.shape[1], len(added.copies)
    parts = [
        (0, 0, Entries.diagonal(np.ones(size))),
        (size, 0, Entries(np.arange(count), added.originals, np.ones(count), (count, size))),
        (size + count, 0, qpcc.matrix.block(added.inequalities, np.arange(size))),
    ]
    return Entries.joined(parts, (size + count + len(added.slacks), size))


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
