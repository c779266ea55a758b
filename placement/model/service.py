"""Services, and the demands that they carry."""

from dataclasses import dataclass
from math import inf
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from placement.errors import PlacementError, require_amounts, require_count, require_limit
from placement.model.forwarding import Edge, Forwarding, chain_graph, functions_of, graph_of_edges
from placement.model.limit import Limit
from placement.model.network import Walk

# A node, or none where no edge leads from the source or to the target: empty in memory and null in a file.
End = Annotated[
    str, BeforeValidator(lambda name: "" if name is None else name), PlainSerializer(lambda name: name or None)
]


@dataclass(frozen=True, slots=True)
class Demand:
    """Traffic from one node to another, which passes the functions of its service.

    Attributes:
        id: Its name, which no demand of any service shares.
        source: The node at which it enters. It may be empty if no edge of its service leads from the source.
        target: The node at which it leaves. It may be empty if no edge leads to the target.
        rate: Its Mbit/s at the source.
        paths: The sequences of nodes that it may take. None allows any walk.
    """

    id: str
    source: End
    target: End
    rate: float
    paths: tuple[Walk, ...] | None = None

    def __post_init__(self) -> None:
        require_amounts(f"Demand {self.id}", rate=self.rate)
        for path in self.paths or ():
            if not path or (path[0], path[-1]) != (self.source, self.target):
                raise PlacementError(
                    f"Demand {self.id} has the path {list(path)}. Make it run from {self.source} to {self.target}."
                )


@dataclass(frozen=True, slots=True)
class Service:
    """A chain or a graph of functions, and the demands that pass through it.

    Attributes:
        id: Its name.
        chain: The function at each position. With `edges`, it only numbers the positions, and follows from the edges
            if it is left empty.
        demands: Its traffic.
        max_delay: The most ms that each demand may take on its slowest branch.
        edges: Its forwarding graph. None joins the chain in order.
        distinct_nodes: Whether a demand's functions must all run at different nodes.
        sla: A factor on the servers' prices.
        duration: A factor on the prices of servers and links.
        priority: A factor on the cost of not serving a demand.
        split: The most routes that each demand may take, each with its share of the traffic.
    """

    id: str
    chain: tuple[str, ...]
    demands: tuple[Demand, ...]
    max_delay: Limit = inf
    edges: tuple[Edge, ...] | None = None
    distinct_nodes: bool = False
    sla: float = 1.0
    duration: float = 1.0
    priority: float = 1
    split: int = 1

    def __post_init__(self) -> None:
        require_limit(f"Service {self.id}", "max_delay", self.max_delay)
        require_amounts(f"Service {self.id}", sla=self.sla, duration=self.duration, priority=self.priority)
        require_count(f"Service {self.id} has split", self.split, least=1)
        if self.edges is None:
            return

        object.__setattr__(self, "chain", self.chain or functions_of(self.edges))
        try:
            graph_of_edges(self.chain, self.edges)
        except PlacementError as error:
            raise PlacementError(f"Service {self.id}: {error}") from None

        if not self.chain:
            raise PlacementError(f"Service {self.id} has edges that name no function. Add one, or give chain: [].")
        if any(demand.paths is not None for demand in self.demands):
            raise PlacementError(f"Service {self.id} has edges, so its demands cannot have paths. Drop the paths.")

    @property
    def graph(self) -> Forwarding:
        """Return its forwarding graph, which for a chain is a line from the source to the target."""
        return chain_graph(len(self.chain)) if self.edges is None else graph_of_edges(self.chain, self.edges)


def _with_default_chain(content: Any) -> Any:
    """Give a file's service an empty chain if it has edges and no chain."""
    if isinstance(content, dict) and content.get("edges"):
        return {"chain": (), **content}
    return content


EDGES_FOR_CHAIN = BeforeValidator(_with_default_chain)  # lets a file give edges in place of a chain
