"""The graph along which alpha passes from a rejected hypothesis to the others."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class AlphaGraph:
    """Each hypothesis's share of alpha, and the `transitions` by which it passes that on.

    `transitions[j][k]` is the part of j's share that goes to k, and 0 if absent.
    """

    weights: Mapping[str, float]
    transitions: Mapping[str, Mapping[str, float]]

    @classmethod
    def chain(cls, names: Sequence[str]) -> "AlphaGraph":
        """Fixed-sequence testing: the first holds all of alpha, and each passes all of it on."""
        transitions: dict[str, dict[str, float]] = {name: {} for name in names}
        for earlier, later in pairwise(names):
            transitions[earlier][later] = 1.0
        return cls({name: float(name == names[0]) for name in names}, transitions)

    def after_rejecting(self, rejected: str) -> "AlphaGraph":
        """The graph of the others, by Algorithm 1 of Bretz and others (Stat. Med. 2009)."""
        onward, share = self.transitions[rejected], self.weights[rejected]
        others = [name for name in self.weights if name != rejected]

        def transition(source: str, target: str) -> float:
            edges = self.transitions[source]
            inward = edges.get(rejected, 0.0)
            kept = 1 - inward * onward.get(source, 0.0)
            direct_or_onward = edges.get(target, 0.0) + inward * onward.get(target, 0.0)
            return direct_or_onward / kept if kept > 0 else 0.0

        return AlphaGraph(
            {name: self.weights[name] + share * onward.get(name, 0.0) for name in others},
            {j: {k: transition(j, k) for k in others if k != j} for j in others},
        )

    def within_reach(self, can_be_rejected: Collection[str]) -> set[str]:
        """The hypotheses that hold alpha, or would if all that can be rejected were."""
        graph, reached = self, set[str]()
        while holders := [k for k, share in graph.weights.items() if share and k not in reached]:
            reached.update(holders)
            for name in holders:
                if name in can_be_rejected:
                    graph = graph.after_rejecting(name)
        return reached
