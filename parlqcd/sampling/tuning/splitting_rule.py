"""Chooses Hasenbusch's mass shift, and the faster solver for each of its two matrices."""

from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.dynamics.determinants import Splitting
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, Table

#: Splitting pays if A has an eigenvalue below this. The best shift is about a multiple of its fourth root. On
#: 4⁴ with the eigenvalue 0.06 it gained nothing, and on 8⁴ with 0.012 a factor 1.4. There and for staggered
#: quarks on 6³×4, shifts from 0.6 to 1.3 times that root did equally well.
_PAYS, _SHIFT, _LARGEST_SHIFT = 0.03, 1.0, 0.4
#: The time of an iteration of BiCGStab over one of CG. It has as many hops, and more passes over vectors.
_DEARER = 1.2
#: The fields that are looked at, and the latest ones that count.
_LOOKS, _RECENT = 12, 6


class Look(NamedTuple):
    """A field's lowest eigenvalue, and the iterations of both solvers for the quark and for a heavier one."""

    lowest: float
    cg: float
    bicgstab: float
    heavy_cg: float
    heavy_bicgstab: float


_SEEN = Table("solves", Look)


@dataclass(frozen=True)
class SplittingRule(Rule):
    """It looks at fields in the first half of the tuning, and leaves the second half to the step size."""

    hmc: HybridMonteCarlo
    chain: ChainParameters
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        return tuned.but(splitting=Splitting(self.chain.hmc.mass_shift or 0.0))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if not self.schedule.looks(outcome.step, _LOOKS):
            return tuned
        _SEEN.add(notes, self._look(outcome.configuration, outcome.step, tuned))
        usual = Look(*map(median, zip(*_SEEN.rows(notes)[-_RECENT:], strict=True)))
        lowest = usual.lowest
        pays = lowest < _PAYS if self.chain.hmc.hasenbusch is None else self.chain.hmc.hasenbusch
        shift = self.chain.hmc.mass_shift or pays * round(min(_LARGEST_SHIFT, _SHIFT * lowest**0.25), 2)
        light, heavy = _DEARER * usual.bicgstab < usual.cg, _DEARER * usual.heavy_bicgstab < usual.heavy_cg
        return tuned.but(splitting=Splitting(shift, light, heavy))

    def _look(self, configuration: Snapshot, step: int, tuned: Tuned) -> Look:
        quark, stream = self.hmc.quarks[0], Stream(self.chain.seed, Purpose.SPECTRUM, step)
        assert quark.whole
        assert tuned.proposal.trajectory
        self.hmc.place(configuration)
        lowest, shifts = (
            quark.lowest_eigenvalue(stream),
            (0.0, tuned.proposal.splitting.mass_shift or _LARGEST_SHIFT),
        )
        tolerance = tuned.proposal.trajectory.tolerance
        trials = (
            quark.whole.trial(stream, one, other, tolerance) for one in shifts for other in (False, True)
        )
        return Look(lowest, *trials)

    def report(self, tuned: Tuned) -> dict[str, Any]:
        shift = tuned.proposal.splitting.mass_shift
        return {"hmc.hasenbusch": bool(shift), "solver.bicgstab": tuned.proposal.splitting.bicgstab} | (
            {"hmc.mass_shift": shift} if shift else {}
        )
