"""Chooses Hasenbusch's mass shift, and the faster solver for each of its two matrices."""

from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.dynamics.determinants import Splitting
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, remember

#: Splitting pays if A has an eigenvalue below this. The best shift is about a multiple of its fourth root. On
#: 4⁴ with the eigenvalue 0.06 it gained nothing, and on 8⁴ with 0.012 a factor 1.4. There and for staggered
#: quarks on 6³×4, shifts from 0.6 to 1.3 times that root did equally well.
_PAYS, _SHIFT, _LARGEST_SHIFT = 0.03, 1.0, 0.4
#: The time of an iteration of BiCGStab over one of CG. It has as many hops, and more passes over vectors.
_DEARER = 1.2
#: The fields that are looked at, and the latest ones that count.
_LOOKS, _RECENT = 12, 6


@dataclass(frozen=True)
class SplittingRule(Rule):
    """It looks at fields in the first half of the tuning, and leaves the second half to the step size."""

    hmc: HybridMonteCarlo
    chain: ChainParameters
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        return replace(tuned, splitting=Splitting(self.chain.hmc.mass_shift or 0.0))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if not self.schedule.looks(outcome.step, _LOOKS):
            return tuned
        remember(notes["solves"], *self._look(outcome.configuration, outcome.step, tuned))
        lowest, *iterations = map(median, zip(*notes["solves"][-_RECENT:], strict=True))
        pays = lowest < _PAYS if self.chain.hmc.hasenbusch is None else self.chain.hmc.hasenbusch
        shift = self.chain.hmc.mass_shift or pays * round(min(_LARGEST_SHIFT, _SHIFT * lowest**0.25), 2)
        light, heavy = (_DEARER * iterations[i + 1] < iterations[i] for i in (0, 2))
        return replace(tuned, splitting=Splitting(shift, light, heavy))

    def _look(self, configuration: Snapshot, step: int, tuned: Tuned) -> list[float]:
        """The lowest eigenvalue, and the iterations of CG and BiCGStab for it and for the heavier quark."""
        quark, stream = self.hmc.quarks[0], Stream(self.chain.seed, Purpose.SPECTRUM, step)
        assert quark.whole
        assert tuned.trajectory
        self.hmc.place(configuration)
        lowest, shifts = quark.lowest_eigenvalue(stream), (0.0, tuned.splitting.mass_shift or _LARGEST_SHIFT)
        tolerance = tuned.trajectory.tolerance
        trials = (
            quark.whole.trial(stream, one, other, tolerance) for one in shifts for other in (False, True)
        )
        return [lowest, *trials]

    def report(self, tuned: Tuned) -> dict[str, Any]:
        shift = tuned.splitting.mass_shift
        return {"hmc.hasenbusch": bool(shift), "solver.bicgstab": tuned.splitting.bicgstab} | (
            {"hmc.mass_shift": shift} if shift else {}
        )
