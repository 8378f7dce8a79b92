"""Stout links (Morningstar and Peardon, hep-lat/0311018), and the way of a force back to the thin ones."""

from functools import cached_property
from itertools import combinations

import numpy as np

from parlqcd.gauge.action import PLAQUETTES, Stout
from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.gauge.field import GaugeField, fold_links, natural_links
from parlqcd.gauge.sweep import Sweeps, plaquette_links
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.stout import through_exponential
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.halo import Stencil
from parlqcd.lattice.layout import EVEN, ODD, Layout


class Smearing:
    """Smears folded links, and keeps nothing of them. With no steps it does nothing."""

    def __init__(self, layout: Layout, stout: Stout) -> None:
        self.layout, self.stout = layout, stout

    def __call__(self, links: np.ndarray) -> np.ndarray:
        """The links that quarks see."""
        if not self.stout.steps:
            return links
        self.field.links[...] = links
        for _ in range(self.stout.steps):
            self.step()
        return self.field.links.copy()

    @cached_property
    def field(self) -> GaugeField:
        """The links that are being smeared."""
        return GaugeField(self.layout)

    def step(self) -> None:
        """Smear the `field` once. That leaves the exponent ρZ in its momenta."""
        self.field.momenta[...] = 0
        self._staples.kick(self.stout.rho)
        self.field.move(1.0)

    @cached_property
    def _staples(self) -> GaugeTerm:
        return GaugeTerm(self.field, PLAQUETTES)


def smeared(lattice: Lattice, links: np.ndarray, stout: Stout) -> np.ndarray:
    """The same for links in natural order."""
    if not stout.steps:
        return links
    layout = Layout(lattice)
    return natural_links(layout, Smearing(layout, stout)(fold_links(layout, links)))


class StoutField:
    """The `smeared` image of a `thin` field. Kicks on its momenta reach the thin one through `pull_back`."""

    def __init__(self, thin: GaugeField, stout: Stout) -> None:
        layout = thin.layout
        self._thin, self._smearing = thin, Smearing(layout, stout)
        self.smeared = self._smearing.field
        #: The links before each step, and its exponents.
        self._links = [thin.links, *layout.zeros(stout.steps - 1, *thin.links.shape[:-2])]
        self._exponents = layout.zeros(stout.steps, *thin.momenta.shape[:-2])
        insertions, shares = layout.zeros(*thin.links.shape[:-2]), layout.zeros(2, 2, layout.sites, 3, 3)
        forces, stencils, self._back = (
            self.smeared.momenta,
            (Stencil(layout, EVEN), Stencil(layout, ODD)),
            Program(),
        )
        for links, exponents in zip(self._links[::-1], self._exponents[::-1], strict=True):
            self._back += through_exponential(layout.shape, forces, insertions, exponents, 8 * layout.sites)
            self._back += _through_staples(
                Sweeps(layout, stencils), links, insertions, shares, forces, stout.rho
            )

    def follow(self) -> None:
        """Smear the thin links as they are now, and clear the momenta."""
        self.smeared.links[...] = self._thin.links
        for step, (links, exponents) in enumerate(zip(self._links, self._exponents, strict=True)):
            if step:
                links[...] = self.smeared.links
            self._smearing.step()
            exponents[...] = self.smeared.momenta
        self.smeared.momenta[...] = 0

    def pull_back(self) -> None:
        """Hand on all kicks since `follow`."""
        self._back.run(self._thin.layout.clock)
        self._thin.momenta += self.smeared.momenta


def _through_staples(
    sweeps: Sweeps,
    links: np.ndarray,
    insertions: np.ndarray,
    shares: np.ndarray,
    forces: np.ndarray,
    rho: float,
) -> Program:
    """Add the force of Σ Tr Λ ρZ at fixed Λ. Each plaquette P has the Λ of each of its links in turn.

    Carried to the plaquette's first corner, they add up to ρ Re Tr (Λ_d − Λ_a − Λ_b + Λ_c) P. A link's
    variation goes in between them.
    """
    for mu, nu in combinations(range(4), 2):
        sweep = sweeps.next()
        a, b, c, d = plaquette_links(sweep, links, mu, nu)
        on_a, on_b, on_c, on_d = plaquette_links(sweep, insertions, mu, nu)
        loop, corner = (a @ b) @ (d @ c).dagger, on_d - on_a
        on_b, on_c = a @ on_b @ a.dagger, d @ on_c @ d.dagger
        early, late = corner - on_b, corner + on_c
        sweep.kick(forces[:, mu], loop @ late - on_b @ loop, rho / 2)
        sweep.kick(forces[:, nu], early @ loop + loop @ on_c, -rho / 2)
        total = early + on_c
        sweep.store(shares[0], a.dagger @ (loop @ total) @ a)
        sweep.store(shares[1], d.dagger @ (total @ loop) @ d)

        sweep = sweeps.next()
        sweep.kick(forces[:, nu], sweep.behind(shares[0], mu), rho / 2)
        sweep.kick(forces[:, mu], sweep.behind(shares[1], nu), -rho / 2)
    return sweeps.program()
