"""Where the grid points of a Nastran deck lie: GRID, GRDSET and the coordinate systems."""

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.coordinates import Frame, frame_through, from_cylindrical, from_spherical
from femgrass.mesh.formats.decks.nastran_cards import Card, real
from femgrass.mesh.formats.parsing import each_once, positions_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import grouped

GRID_CARDS = {"GRID", "POINT", "GRDSET", *(f"CORD{way}{kind}" for way in "12" for kind in "RCS")}
_LONGEST_CHAIN = 100  # Of systems that are each defined in the next


class Grids:
    """The grid points of one part of a deck."""

    def __init__(self, cards: dict[str, list[Card]]) -> None:
        default = next((card[2] for card in cards["GRDSET"] if card[2]), "0")
        rows = [
            (int(c[1]), int(c[2] or default), *map(real, [*c[3:6], ""][:3])) for c in cards["GRID"] + cards["POINT"]
        ]
        table = np.array(rows).reshape(-1, 5)
        self.labels, self._table = each_once(table[:, 0].astype(np.int64), table[:, 1:])
        self._frames: dict[int, Frame] = {}
        self._systems: dict[int, Card] = {}
        for name in sorted(GRID_CARDS):
            for card in cards[name] if name.startswith("CORD") else ():
                halves = [card[1:5], card[5:9]] if name.startswith("CORD1") else [card[1:]]
                self._systems |= {int(half[0]): [name, *half[1:]] for half in halves if any(half)}

    def points(self, labels: Array | None = None, chain: tuple[int, ...] = ()) -> Array:
        """All points, or those of these labels, in the basic system."""
        table = self._table if labels is None else self._table[positions_of(labels, self.labels, "grid point")]
        points = np.empty((len(table), 3))
        for system, rows in grouped(table[:, 0].astype(np.int64)).items():
            points[rows] = self._to_basic(system, table[rows, 1:], chain)
        return points

    def _to_basic(self, system: int, points: Array, chain: tuple[int, ...]) -> Array:
        if system == 0:
            return points
        if system not in self._systems:
            raise InputError(f"the coordinate system {system} is used, but no CORD1 or CORD2 card defines it")
        if system in chain or len(chain) > _LONGEST_CHAIN:
            raise InputError(f"the coordinate system {system} is defined through itself, or through too many others")
        name, *fields = self._systems[system]
        if system not in self._frames:
            if name.startswith("CORD1"):
                a, b, c = self.points(np.array(fields, np.int64), (*chain, system))
            else:
                local = np.reshape([real(field) for field in [*fields[1:], *[""] * 9][:9]], (3, 3))
                a, b, c = self._to_basic(int(fields[0] or 0), local, (*chain, system))
            self._frames[system] = frame_through(a, b, c, axis=2)
        if name[-1] != "R":
            points = (from_cylindrical if name[-1] == "C" else from_spherical)(*points.T)
        return self._frames[system].to_global(points)
