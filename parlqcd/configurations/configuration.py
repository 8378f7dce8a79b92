"""The public type of a gauge field, with all that a user's observable can ask of it (see docs/python.md)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parlqcd.configurations.file_action import quarks_of
from parlqcd.configurations.workspace import Workspace
from parlqcd.dirac.correlators import correlators
from parlqcd.dirac.propagators import Propagators, gaussian_source
from parlqcd.errors import InputError
from parlqcd.gauge import observables
from parlqcd.gauge.action import Stout
from parlqcd.gauge.field import natural_links
from parlqcd.gauge.su3 import CENTRE
from parlqcd.inputs.quark_keys import OPTIONS
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.typed_values import convert
from parlqcd.io.formats import GaugeFile
from parlqcd.keys import Key
from parlqcd.lattice.geometry import TIME, Lattice, spell
from parlqcd.observables.hadrons import AT_FIXED_B
from parlqcd.observables.measurements import MeasureParameters, require_radius
from parlqcd.sampling.parameters import ActionParameters

ORIGIN = 0, 0, 0, 0


@dataclass(frozen=True, eq=False)
class Configuration:
    """A gauge field, of which each rank holds a block. All ranks must call each method.

    It comes from `read_configuration`, or is handed to an observable. A field is an array [t, z, y, x, ...]
    for this rank's block, and the directions μ = 0, 1, 2, 3 are x, y, z, t.

    Args:
        links: The field [t, z, y, x, μ, 3, 3]. The other attributes are those that `parlqcd inspect` prints.

    Example:
        u = parlqcd.read_configuration("b0")
        pion = u.sum_slices(np.linalg.norm(u.propagator(), axis=(4, 5)) ** 2)
    """

    lattice: Lattice
    links: np.ndarray = field(repr=False)
    format: str
    checksum: str
    plaquette: float
    link_trace: float
    polyakov: complex
    notes: tuple[str, ...]
    metadata: dict[str, Any]
    _workspace: Workspace = field(repr=False)

    @classmethod
    def of_file(cls, file: GaugeFile) -> "Configuration":
        """Internal."""
        return cls(**vars(file), _workspace=Workspace(file.lattice))

    @classmethod
    def of_run(
        cls, workspace: Workspace, links: np.ndarray, metadata: dict[str, Any], notes: Sequence[str] = ()
    ) -> "Configuration":
        """Internal."""
        loops = _loops(workspace.lattice, links)
        return cls(workspace.lattice, links, "run", "ok", *loops, tuple(notes), metadata, workspace)

    @property
    def gamma(self) -> np.ndarray:
        """γ_x, γ_y, γ_z, γ_t and γ5, as the 12 × 12 matrices that multiply a Wilson propagator."""
        return np.asarray(ActionParameters(0.0).quark.gamma)

    def sum(self, values: Any) -> Any:
        """The sum over all ranks of a number, or of an array element by element."""
        array = np.asarray(values)
        total = self.lattice.comm.sum(np.array(array, np.result_type(array, float), ndmin=1, order="C"))
        return total.reshape(array.shape)[()]

    def sum_slices(self, field: ArrayLike) -> np.ndarray:
        """The sum of a field over each time slice of the whole lattice, as an array [t, ...]."""
        return self.lattice.join_slices(self._field("sum_slices", field).sum(axis=(1, 2, 3)))

    def shift(self, field: np.ndarray, mu: int, steps: int = 1) -> np.ndarray:
        """field(x + steps·μ)."""
        if mu not in range(4):
            raise InputError(f"shift needs a direction from 0 to 3, not {mu}")
        shifted = np.array(self._field("shift", field))
        for _ in range(abs(steps)):
            shifted = self.lattice.shift(shifted, mu, 1 if steps > 0 else -1)
        return shifted

    def with_links(self, links: ArrayLike) -> "Configuration":
        """The configuration that has these SU(3) links instead."""
        links = self._field("with_links", links, 4, 3, 3).astype(complex)
        plaquette, link_trace, polyakov = _loops(self.lattice, links)
        return replace(self, links=links, plaquette=plaquette, link_trace=link_trace, polyakov=polyakov)

    def centre_images(self) -> Iterator["Configuration"]:
        """Itself, and the two fields whose links in time at t = 0 are multiplied by e^{±2πi/3}."""
        yield self
        for turn in CENTRE[1:]:
            links = self.links.copy()
            links[self.lattice.coordinates()[TIME] == 0, TIME] *= turn
            trace, polyakov = observables.link_trace(self.lattice, links), complex(turn * self.polyakov)
            yield replace(self, links=links, link_trace=trace, polyakov=polyakov)

    def flow(self, time: float, step: float | None = None) -> "Configuration":
        """The configuration after the gradient flow for this `time`, in steps of at most `step`."""
        time, step = flow_arguments("time", time, "step", step)
        flow = self._workspace.flow(self.links)
        for _ in flow.advance(time, step):
            pass
        return self.with_links(natural_links(flow.field.layout, flow.field.links))

    def smear(self, steps: int, rho: float) -> "Configuration":
        """The configuration after so many stout `steps` of the size `rho`."""
        steps = convert("steps", steps, int, Key(minimum=0, maximum=10**6))
        rho = convert("rho", rho, float, rules_of(ActionParameters, "stout_rho"))
        return self.with_links(self._workspace.smeared(self.links, Stout(steps, rho)))

    def energy(self) -> float:
        """The mean energy density, from the clover leaves."""
        return self._workspace.flow(self.links).smoothness().energy

    def charge(self) -> float:
        """The topological charge, from the clover leaves. Only a smooth field has a whole number."""
        return self._workspace.flow(self.links).smoothness().charge

    def propagator(self, source: ArrayLike = ORIGIN, *, radius: float = 0.0, **quarks: Any) -> np.ndarray:
        """S = (D + m)⁻¹, as a field of 12 × 12 matrices, or of 3 × 3 for staggered quarks.

        Args:
            source: The site x, y, z, t that it starts from. Or a field of vectors or matrices, which S then
                multiplies.
            radius: That of a Gaussian source round the site.
            quarks: `kappa` and `csw`, or `mass`, and `stout_steps` and `stout_rho`. By default they are
                those of the run or the file.
        """
        solver, links = self._solver(quarks)
        if np.ndim(source) <= 1:
            site, radius = self._site(source), self._radius(radius)
            return solver(gaussian_source(self.lattice, links, solver.quark, site, radius))
        if radius:
            raise InputError("radius smears a source on one site, and not a field")
        given = self._field("propagator", source, solver.quark.components, *np.shape(source)[5:6])
        return solver(given.reshape(*given.shape[:5], -1)).reshape(given.shape)

    def correlators(
        self, source: Sequence[int] = ORIGIN, *, radius: float = 0.0, **quarks: Any
    ) -> dict[str, np.ndarray]:
        """C(t) of the `pion`, `rho` and `nucleon`, from the `propagator` of a site. t counts from there."""
        site, radius = self._site(source), self._radius(radius)
        solver, links = self._solver(quarks)
        if any(x % solver.quark.cell for x in site[:TIME]):
            raise InputError(f"staggered hadrons need a source whose x, y and z are even, not {site}")
        return correlators(solver, links, site, radius)

    def _solver(self, given: dict[str, Any]) -> tuple[Propagators, np.ndarray]:
        """With the links that these quarks see, which it has loaded."""
        if unknown := given.keys() - OPTIONS:
            raise InputError(f"quarks have no {min(unknown)}, but only {', '.join(OPTIONS)}")
        if self._workspace.is_projected or "baryon_number" in self.metadata:
            raise InputError(f"this configuration belongs to a fixed baryon number: {AT_FIXED_B}")
        action = quarks_of(self._workspace.valence or self.metadata, given)
        links, solver = (
            self._workspace.smeared(self.links, action.stout),
            self._workspace.solver(action.quark),
        )
        solver.load(links, convert("theta", self.metadata.get("theta", 0.0), float, Key()))
        return solver, links

    def _field(self, method: str, values: ArrayLike, *inner: int) -> np.ndarray:
        array, shape = np.asarray(values), (*self.lattice.shape, *inner)
        if (array.shape if inner else array.shape[:4]) != shape:
            raise InputError(
                f"{method} needs a field whose shape {'is' if inner else 'begins with'} this rank's {shape}, "
                f"not {array.shape}"
            )
        return array

    def _site(self, source: Any) -> tuple[int, ...]:
        site = convert("source", source, tuple[int, ...], Key(minimum=0))
        if len(site) != 4 or np.greater_equal(site, self.lattice.size).any():
            raise InputError(f"source must be a site x, y, z, t of {spell(self.lattice.size)}, not {site}")
        return site

    def _radius(self, radius: float) -> float:
        radius = convert("radius", radius, float, rules_of(MeasureParameters, "source_radius"))
        require_radius("radius", radius, self.lattice.size)
        return radius


def flow_arguments(time_name: str, time: Any, step_name: str, step: Any) -> tuple[float, float | None]:
    """A flow time and a step as a user has given them, under these names."""
    return (
        convert(time_name, time, float, rules_of(MeasureParameters, "flow_time")),
        convert(step_name, step, float | None, rules_of(MeasureParameters, "flow_step")),
    )


def _loops(lattice: Lattice, links: np.ndarray) -> tuple[float, float, complex]:
    return (
        observables.plaquette(lattice, links),
        observables.link_trace(lattice, links),
        observables.polyakov_loop(lattice, links),
    )
