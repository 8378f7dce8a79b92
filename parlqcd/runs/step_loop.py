"""The run loop: step, record, checkpoint, and stop when all ranks agree to."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from parlqcd.configurations.configuration import Configuration
from parlqcd.configurations.own import OwnObservables
from parlqcd.configurations.saving import Ensemble, describe
from parlqcd.configurations.workspace import Workspace
from parlqcd.errors import NumericalError
from parlqcd.inputs.settings import Settings
from parlqcd.io.store import RunStore
from parlqcd.lattice.geometry import Lattice
from parlqcd.observables.measurements import Measurements
from parlqcd.parallel.abort import all_ranks_failed, call_users
from parlqcd.parallel.world import narrowed
from parlqcd.report.progress import Progress
from parlqcd.runs.precision import is_judged, is_precise
from parlqcd.runs.stopping import StopRequests
from parlqcd.sampling.chain import Chain


class Simulation:
    """A chain and the folder that keeps it. Every method is collective."""

    def __init__(
        self, chain: Chain, lattice: Lattice, settings: Settings, store: RunStore, folder: Path
    ) -> None:
        self.chain, self.lattice, self.settings, self.store = chain, lattice, settings, store
        self.ensemble = Ensemble(folder, lattice, settings)
        self.measurements = Measurements(lattice, settings.chain, settings.measure)
        functions = {name: partial(call_users, lattice.comm, f) for name, f in settings.observables.items()}
        self._own, self._workspace = (
            OwnObservables(functions, store.dimensions()),
            Workspace.of(lattice, settings.chain),
        )
        self.total = settings.run.thermalization + settings.run.steps
        self._folder, self._recorded_steps = folder, chain.steps_done
        self._saved_steps, self._saved_at = chain.steps_done, time.monotonic()
        self._checkpoint_seconds, self._unsaved = 0.0, False

    def advance(self, stop: StopRequests, progress: Progress) -> str | None:
        """Step to the end and return None, or return the reason for stopping early."""
        run, comm = self.settings.run, self.lattice.comm
        reason, _ = self._agree(stop.reason())  # Not run.minutes: every job makes at least one step.
        self._end_if_precise(progress)
        progress.begin(self.chain.steps_done, run.thermalization, self.total)
        try:
            while self.chain.steps_done < self.total and reason is None:
                seconds = self._step(progress)
                reason, checkpoint_due = self._agree(stop.reason(run.minutes, seconds))
                if checkpoint_due:
                    self.checkpoint()
                self._end_if_precise(progress)
        except NumericalError as error:
            if not all_ranks_failed(comm):
                raise
            # After a failed measurement the chain is a step ahead of its history, and must not be saved.
            if self.chain.steps_done == self._recorded_steps:
                self._save_news()
            raise NumericalError(
                f"step {self._recorded_steps + 1}: {error}\nThe first {self._saved_steps} steps are saved."
            ) from error
        finally:
            progress.end()
        self._save_news()
        return reason if self.chain.steps_done < self.total else None

    def checkpoint(self) -> None:
        """Save all that is needed to go on from here."""
        began, chain, seeds = time.monotonic(), self.chain, self.settings.input_seeds
        self.store.save(
            self.lattice,
            chain.links(),
            input=self.settings.tables(),
            input_text=self.settings.text,
            tuned=chain.tuned(),
            state=chain.state() | ({"input_seeds": seeds} if seeds else {}),
        )
        self._saved_steps, self._saved_at = chain.steps_done, time.monotonic()
        self._checkpoint_seconds += self._saved_at - began
        self._unsaved = False

    def _end_if_precise(self, progress: Progress) -> None:
        run, done = self.settings.run, self.chain.steps_done
        if done < self.total and is_judged(run, done):
            self._save_news()
            if self.lattice.comm.on_root(is_precise, run, done, self._folder):
                self.total = done
                progress.note(
                    f"mu_B/T has reached run.mu_error in {done - run.thermalization} measured steps"
                )

    def _save_news(self) -> None:
        if self._unsaved:
            self.checkpoint()

    def _step(self, progress: Progress) -> float:
        began = time.monotonic()
        record = self.chain.step()
        stepped, self._unsaved = time.monotonic(), True
        if self.chain.steps_done == self._recorded_steps:
            progress.detour(*self.chain.detour, record["plaquette"])
            return stepped - began
        if self.measurements.is_due(self.chain.steps_done):
            record |= self._measure(record)
        measured = time.monotonic()
        if self.ensemble.is_due(self.chain.steps_done):
            self.ensemble.save(self.chain.steps_done, self.chain.links(), record)
        # A checkpoint holds its own step's record, so its time is booked to the next step.
        seconds_io, self._checkpoint_seconds = time.monotonic() - measured + self._checkpoint_seconds, 0.0
        record |= {"seconds_measure": measured - stepped, "seconds_io": seconds_io}
        record["seconds"] = measured - began + seconds_io
        self.store.append(record)
        self._recorded_steps = self.chain.steps_done
        progress.step(self.chain.steps_done, record)
        return record["seconds"]

    def _measure(self, record: dict[str, Any]) -> dict[str, Any]:
        chain, settings, columns = self.chain, self.settings, {}
        if settings.measure.modules():
            columns = self.measurements(chain.links(), chain.steps_done, chain.average)
        if settings.observables:
            metadata = describe(chain.steps_done, record, self.ensemble.tables, settings.input_seeds)
            configuration = Configuration.of_run(self._workspace, chain.links(), metadata)
            with narrowed(
                self.lattice.comm
            ):  # Other groups of ranks take no part in what the functions call.
                columns |= self._own(configuration, list(columns))
        return columns

    def _agree(self, reason: str | None) -> tuple[str | None, bool]:
        """Any rank's reason to stop, and whether any finds a checkpoint due. Clocks and signals differ."""
        due = time.monotonic() - self._saved_at >= self.settings.run.checkpoint_seconds
        reasons, dues = zip(*self.lattice.comm.allgather((reason, due)), strict=True)
        return next(filter(None, reasons), None), any(dues)
