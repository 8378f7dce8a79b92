"""What a resumed run takes over, what it may change, and what its user is told of both."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import ceil
from typing import Any

from parlqcd.columns import OWN
from parlqcd.inputs.key_conflicts import UPDATES
from parlqcd.inputs.schema import key_names, rules_of
from parlqcd.inputs.settings import SECTIONS, Settings
from parlqcd.inputs.typed_values import show
from parlqcd.io.store import Run
from parlqcd.parallel.communicator import Communicator
from parlqcd.report.progress import Progress
from parlqcd.sampling.parameters import HmcParameters
from parlqcd.version import signature

#: How the stored input's text records a change, since its tables hold only the latest values.
_CHANGE = "# after step "


def continued(settings: Settings, earlier: Run, progress: Progress, comm: Communicator) -> Settings:
    """The settings with which to resume, from those that `Settings.continuing` has accepted. Collective."""
    done, start = earlier.state["steps_done"], earlier.input["run"]["start"]
    changed = settings.changes_from(earlier.input, (*UPDATES, "measure"), fixed=False)
    notes = [*earlier.notes, *changed]
    if comm.on_root(lambda: str(earlier.makers[-1]) != signature()):
        notes.append(f"this run was last saved by {earlier.makers[-1]}")
    if start != settings.run.start:
        notes.append(f"run.start is ignored, because the chain has started already, from {show(start)}")
    for note in notes:
        progress.note(f"note: {note}")
    own = (name.removeprefix(OWN) for name in earlier.history if name.startswith(OWN))
    given = tuple(f"{name}_" for name in settings.observables)  # A dict's entries have longer names.
    dropped = [name for name in own if not f"{name}_".startswith(given)]
    if dropped and done < settings.run.thermalization + settings.run.steps:
        progress.note(
            f"warning: this run has measured {', '.join(dropped)}, which the steps after {done} will lack: "
            "to go on measuring, resume it from Python with the same `observables`"
        )
    known = set(settings.text.splitlines())
    record = [
        line for line in earlier.input_text.splitlines() if line.startswith(_CHANGE) and line not in known
    ]
    record += [f"{_CHANGE}{done}: {phrase}" for phrase in changed]
    text = "\n".join([settings.text.removesuffix("\n"), *record, ""]) if record else settings.text
    return replace(settings, run=replace(settings.run, start=start), text=text)


def with_given_trajectory(
    state: dict[str, Any], given: HmcParameters, earlier: Run, progress: Progress
) -> dict[str, Any]:
    """A chain's state with the trajectory that the input now asks for. A tuned step never gets longer."""
    tuner = state["tuner"]
    if not state["steps_done"]:  # Nothing has been learnt.
        return state | {"tuner": None}
    stored = tuner["tuned"]["trajectory"]
    length = given.length or (
        min(1.0, stored["length"]) if earlier.input["hmc"]["length"] else stored["length"]
    )
    steps = given.steps or ceil(stored["steps"] * max(1, length / stored["length"]))
    repeats = given.trajectories or stored.get("trajectories", 1)
    progress.note(f"note: the run goes on with trajectories of length {length:g} in {steps} steps")
    tuned = tuner["tuned"] | {
        "trajectory": stored | {"length": length, "steps": steps, "trajectories": repeats}
    }
    return state | {"tuner": tuner | {"tuned": tuned}}


def after_failure(message: str, begun: bool) -> str:
    """How the advice in the message of a failed run can be followed. `begun`: whether a step is stored."""
    if not begun:
        return "No step is stored, so the same output folder takes any change of the input."
    free, fixed = (" or ".join(_named(message, fixed=kind)) for kind in (False, True))
    if fixed:
        rest = f"Another {fixed}, like other physics, needs a new output folder."
    else:
        rest = "Other physics, or a key that the manual does not mark as free, needs a new output folder."
    return f"Resuming takes another {free}. {rest}" if free else rest


def after_warnings(warnings: Iterable[str]) -> str | None:
    """The same for the warnings of a run, if they name keys that it can no longer change."""
    fixed = " or ".join(_named(" ".join(warnings), fixed=True))
    return f"this run cannot change {fixed}: that needs a new output folder" if fixed else None


def _named(text: str, *, fixed: bool) -> Iterator[str]:
    for section, name in dict.fromkeys(re.findall(r"\b([a-z]+)\.([a-z_0-9]+)", text)):
        known = section in SECTIONS and name in key_names(SECTIONS[section])
        # A resumed run ignores its start, although it does not refuse another.
        if known and (rules_of(SECTIONS[section], name).fixed or name == "start") == fixed:
            yield f"{section}.{name}"
