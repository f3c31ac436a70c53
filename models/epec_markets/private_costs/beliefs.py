"""What a player expects its rivals to bid: independent normals, truncated to their ranges."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import softmax
from scipy.stats import qmc, truncnorm

from epec_markets.private_costs.schema import SCRAMBLES, PrivateRules, Segment


@dataclass(frozen=True)
class Scenarios:
    """Rivals' bids, a row each. They fall into `groups` independent samples, or none if they are exact."""

    bids: Any
    weights: Any
    groups: int = 0

    def mean(self, values: Any) -> Any:
        """The expectation over the last axis."""
        return values @ self.weights

    def error(self, values: Any) -> Any:
        """The standard error of `mean`."""
        if not self.groups:
            return np.zeros(len(values))
        means = values.reshape(len(values), self.groups, -1).mean(axis=2)
        return means.std(axis=1, ddof=1) / math.sqrt(self.groups)


def scenarios(rivals: list[Segment], means: Any, rules: PrivateRules, seed: int) -> Scenarios:
    """A seed gives the same random numbers for every bid, design and period."""
    uncertain = [index for index, one in enumerate(rivals) if one.sd and one.low < one.high]
    known = np.clip(means, [one.low for one in rivals], [one.high for one in rivals])
    if not uncertain:
        return Scenarios(known[None], np.ones(1))
    mean = means[uncertain]
    low, high, sd = np.array([(rivals[i].low, rivals[i].high, rivals[i].sd) for i in uncertain]).T
    if rules.expectation == "enumerate":
        grids = [np.array(rivals[index].grid()) for index in uncertain]
        odds = [softmax(-(((grid - m) / s) ** 2) / 2) for grid, m, s in zip(grids, mean, sd, strict=True)]
        drawn, weights, groups = combinations(grids), reduce(np.kron, odds), 0
    else:
        rng = np.random.default_rng(seed)
        if rules.expectation == "sobol":
            groups = SCRAMBLES
            engines = [qmc.Sobol(len(uncertain), rng=child) for child in rng.spawn(groups)]
            uniform = np.vstack([engine.random(rules.draws // groups) for engine in engines])
        else:
            groups, uniform = rules.draws, rng.random((rules.draws, len(uncertain)))
        drawn = truncnorm.ppf(uniform, (low - mean) / sd, (high - mean) / sd, mean, sd)
        weights = np.full(rules.draws, 1 / rules.draws)
    bids = np.tile(known, (len(drawn), 1))
    bids[:, uncertain] = drawn
    return Scenarios(bids, weights, groups)


def combinations(grids: list[Any]) -> Any:
    """Every choice of one value from each grid, a row each. The last grid varies fastest."""
    rows = np.empty((1, 0))
    for grid in grids:
        rows = np.column_stack([np.repeat(rows, len(grid), axis=0), np.tile(grid, len(rows))])
    return rows
