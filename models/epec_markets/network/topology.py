"""Which buses there are, and which of them can trade."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from epec_markets.network.schema import Flowgate, Line


@dataclass(frozen=True)
class Network:
    """Buses joined by lines. With flowgates and no lines, all buses are joined."""

    buses: Sequence[str]
    lines: Sequence[Line]
    flowgates: Sequence[Flowgate]

    def islands(self) -> list[list[str]]:
        """The groups of buses that can trade with each other."""
        if self.flowgates and not self.lines:
            return [list(self.buses)]
        neighbours: dict[str, list[str]] = {bus: [] for bus in self.buses}
        for line in self.lines:
            neighbours[line.start].append(line.end)
            neighbours[line.end].append(line.start)
        islands, seen = [], set()
        for bus in self.buses:
            if bus in seen:
                continue
            seen.add(bus)
            island = [bus]
            for reached in island:  # grows as it is walked
                for neighbour in neighbours[reached]:
                    if neighbour not in seen:
                        seen.add(neighbour)
                        island.append(neighbour)
            islands.append(island)
        return islands


def in_order(buses: Iterable[str]) -> list[str]:
    """Each bus once: by number if all are numbers, and otherwise as first named."""
    names = list(dict.fromkeys(buses))
    return sorted(names, key=lambda name: (len(name), name)) if all(map(str.isdecimal, names)) else names
