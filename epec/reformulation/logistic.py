"""Rewrite quotients and logarithms of sums of exponentials, whose parts overflow though the whole is modest.

With logistic(u) = 1 / (1 + exp(−u)), softplus(u) = log(1 + exp(u)) and D = Σ exp(e_k),

    log(exp(a) + exp(b)) = a + softplus(b − a),     exp(e_i) / D = logistic(−log Σ_{k≠i} exp(e_k − e_i)).

That covers logistic curves, logit shares and their derivatives.
"""

import math
from functools import reduce

from epec.reformulation.factorable import Factors, Node, Sum, nodes_of


def with_logistics(root: Sum) -> Sum:
    """The same function, or `root` itself if it has no such part."""
    nodes = nodes_of([root])
    if not any(isinstance(node, Sum) and _is_sum_of_exponentials(node) for node in nodes):
        return root
    rewrite = _LogisticRewriting(root)
    for node in nodes:  # parts first, which keeps the recursion shallow
        rewrite(node)
    return rewrite(root)


def _is_sum_of_exponentials(base: Sum) -> bool:
    weights = [*base.terms.values(), *([base.constant] if base.constant else [])]
    has_one_sign = len(weights) > 1 and (min(weights) > 0 or max(weights) < 0)
    return has_one_sign and all(atom.name == "exp" for atom in base.terms)


def _has_exponential(factors: Factors) -> bool:
    return any(base.lone and base.lone.name == "exp" for base, _ in factors)


def _has_denominator(factors: Factors) -> bool:
    return any(power < 0 and _is_sum_of_exponentials(base) for base, power in factors)


class _LogisticRewriting:
    """Rewrites the sums and atoms of one graph, each once."""

    def __init__(self, root: Sum) -> None:
        self._graph = root.graph
        self._made: dict[Node, Sum] = {}

    def __call__(self, node: Node) -> Sum:
        if node not in self._made:
            self._made[node] = self._rewritten(node)
        return self._made[node]

    def _rewritten(self, node: Node) -> Sum:
        graph = self._graph
        if isinstance(node, Sum):
            return graph.total([node.constant, *(self(atom) * a for atom, a in node.terms.items())])
        if node.name == "variable":
            return graph.sum({node: 1.0})
        if node.name == "product":
            return self._multiplied_out(list(node.factors)) or self._product(list(node.factors))
        if node.name == "log":
            return self._logarithm(node.argument)
        return graph.apply(node.name, self(node.argument))

    def _logarithm(self, argument: Sum) -> Sum:
        graph = self._graph
        if _is_sum_of_exponentials(argument) and min(argument.terms.values()) > 0:
            return self._log_sum(self._exponents(argument))
        argument = self(argument)
        if (atom := argument.lone) and atom.name == "logistic" and argument.terms[atom] > 0:
            return -graph.apply("softplus", -atom.argument) + math.log(argument.terms[atom])
        return graph.apply("log", argument)

    def _multiplied_out(self, factors: Factors) -> Sum | None:
        """Where a bracket keeps an exponential from its denominator, as in (exp(u) − 1) / (exp(u) + 1)."""
        graph = self._graph
        for bracket, power in factors:
            if power == 1 and not bracket.lone:
                inner = [factor for atom in bracket.terms for factor in graph.factors(atom)]
                outer = [factor for factor in factors if factor[0] is not bracket]
                orders = (inner, outer), (outer, inner)
                if any(_has_exponential(a) and _has_denominator(b) for a, b in orders):
                    parts = [graph.sum({}, bracket.constant)]
                    parts += [graph.sum({atom: a}) for atom, a in bracket.terms.items()]
                    return graph.total([self(graph.product([*outer, (part, 1.0)])) for part in parts])
        return None

    def _product(self, factors: Factors) -> Sum:
        graph, found, denominators = self._graph, [], []
        exponent = graph.sum({})
        for base, power in factors:
            if base.lone and base.lone.name == "exp" and base.terms[base.lone] == power == 1:
                exponent = self(base.lone.argument)
            elif power < 0 and _is_sum_of_exponentials(base):
                denominators.append((base, -power))
            else:
                found.append((self(base), power))
        for base, left in denominators:
            found.append((graph.sum({}, math.copysign(1.0, next(iter(base.terms.values())))), left))
            exponents = self._exponents(base)
            for place, own in enumerate(exponents):
                if left and (ratio := exponent.ratio(own)) and ratio > 0:
                    taken = min(ratio, left)
                    found.append((self._share(exponents, place), taken))
                    exponent, left = exponent - own * taken, left - taken
            if left and base.constant:
                found.append((self._share(exponents, 0), left))
                exponent -= exponents[0] * left
            elif left:
                exponent -= self._log_sum(exponents) * left
        return graph.product([*found, (graph.apply("exp", exponent), 1.0)])

    def _exponents(self, base: Sum) -> list[Sum]:
        """The e_k, with the constant's first."""
        found = [self._graph.sum({}, math.log(abs(base.constant)))] if base.constant else []
        return found + [self(atom.argument) + math.log(abs(a)) for atom, a in base.terms.items()]

    def _log_sum(self, exponents: list[Sum]) -> Sum:
        return reduce(lambda a, b: a + self._graph.apply("softplus", b - a), exponents)

    def _share(self, exponents: list[Sum], place: int) -> Sum:
        others = [other - exponents[place] for k, other in enumerate(exponents) if k != place]
        return self._graph.apply("logistic", -self._log_sum(others))
