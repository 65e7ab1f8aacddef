"""The basin as the models see it, checked and in working units.

Volumes are hm³ per step, levels and depths m, areas km², power MW, and values currency per hm³ or per MWh.
Every array but a curve's has one entry per season.
"""

from dataclasses import dataclass

from sddp_hmm.common.arrays import Floats
from sddp_hmm.common.calendar import step_days


@dataclass(frozen=True)
class Curve:
    """Level and area against rising storage, linear between the points. Either may be unknown."""

    storage: Floats
    level: Floats | None
    area: Floats | None


@dataclass(frozen=True)
class Limit:
    """A soft limit: `penalty` is paid per unit missed in a step."""

    amount: Floats
    penalty: Floats


@dataclass(frozen=True)
class Reservoir:
    """`max` and `operating_min` apply to the storage at a step's end. `evaporation` is a net depth per step."""

    min: float
    max: Floats
    initial: float
    evaporation: Floats
    curve: Curve | None = None
    operating_min: Limit | None = None


@dataclass(frozen=True)
class Plant:
    """Has a constant `head`, or a `tailwater` level below its reservoir's curve. `max_turbined` may be infinite."""

    capacity: float
    max_turbined: Floats
    efficiency: float
    head: float | None = None
    tailwater: float | None = None
    min_level: float | None = None


@dataclass(frozen=True)
class Demand:
    name: str
    volume: Floats
    value: Floats
    return_fraction: float = 0.0


@dataclass(frozen=True)
class Node:
    """`to` names the node downstream. `gauged` nodes have a local inflow."""

    name: str
    to: str | None = None
    gauged: bool = False
    reservoir: Reservoir | None = None
    plant: Plant | None = None
    demands: tuple[Demand, ...] = ()
    min_flow: Limit | None = None
    max_flow: Limit | None = None


@dataclass(frozen=True)
class Basin:
    """`nodes` are ordered so that each comes before the node it flows to. `firm` is in MWh per step."""

    name: str
    nodes: tuple[Node, ...]
    price: Floats
    firm: Limit | None = None

    @property
    def periods(self) -> int:
        return len(self.price)

    @property
    def hours(self) -> Floats:
        return 24 * step_days(self.periods)

    @property
    def sites(self) -> tuple[str, ...]:
        """The nodes with a local inflow, in the order of the record's columns."""
        return tuple(node.name for node in self.nodes if node.gauged)

    @property
    def reservoirs(self) -> dict[str, Reservoir]:
        return {node.name: node.reservoir for node in self.nodes if node.reservoir}

    @property
    def plants(self) -> dict[str, Plant]:
        return {node.name: node.plant for node in self.nodes if node.plant}

    def upstream(self, name: str) -> list[Node]:
        """The nodes that flow straight into one."""
        return [node for node in self.nodes if node.to == name]
