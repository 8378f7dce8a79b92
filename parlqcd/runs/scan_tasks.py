"""The input of a scan becomes a list of tasks: one run for each β, baryon number and replica."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.improvements import improvements
from parlqcd.inputs.input_file import Input, ScanParameters, Source, read_input, read_settings
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.settings import SECTIONS, Settings
from parlqcd.inputs.typed_values import convert, show
from parlqcd.io.store import read_run
from parlqcd.keys import Key
from parlqcd.results.find_runs import is_run

#: The keys that [scan] has lists for: (section, name, type). The last varies fastest.
SCANNED = (("action", "beta", float), ("projection", "baryon_number", int))
MOST_TASKS = 10_000


@dataclass(frozen=True)
class Task:
    """One run of a scan: the common `input` with its own `overrides`. Steps include thermalization."""

    number: int
    folder: Path
    input: Input
    overrides: dict[str, Any]
    settings: Settings
    steps_done: int = 0

    @property
    def total(self) -> int:
        return self.settings.run.thermalization + self.settings.run.steps

    @property
    def finished(self) -> bool:
        return self.steps_done >= self.total

    def looked_up(self) -> "Task":
        """With the steps that its folder holds, which must be of the same chain."""
        if not is_run(self.folder):
            return self
        run = read_run(self.folder)
        self.settings.continuing(run, self.folder)
        return replace(self, steps_done=len(run.history.get("plaquette", ())))

    def as_json(self) -> dict[str, Any]:
        point = {name.partition(".")[2]: value for name, value in self.overrides.items()}
        state = {"steps_done": self.steps_done, "steps_total": self.total, "finished": self.finished}
        return {"task": self.number, "folder": str(self.folder), **point, **state}

    def __str__(self) -> str:
        state = "finished" if self.finished else f"at step {self.steps_done} of {self.total}"
        return f"{self.number:4}  {self.folder}  {state}"


def read_tasks(source: Source, overrides: Mapping[str, Any], folder: Path, only: int | None) -> list[Task]:
    """The tasks of a scan in `folder`, or `only` the one of that number. All inputs are checked."""
    if is_run(folder) or os.path.isfile(folder):
        raise InputError(f"{folder} is a single run or a file: a scan needs a folder of its own")
    given = read_input(source, overrides)
    lists = _lists(given.tables.get("scan", {}), Input({}).changed(overrides))
    if (count := prod(map(len, lists.values()))) > MOST_TASKS:
        raise InputError(f"the scan has {count} runs, and at most {MOST_TASKS} are allowed")
    tasks = [
        _task(number, given.without_scan(), point, replica, folder)
        for number, (replica, point) in enumerate(product(lists["replicas"], _points(lists)))
    ]
    if only is not None and only >= count:
        raise InputError(f"there is no task {only}: this scan has the tasks 0 to {count - 1}")
    return [task.looked_up() for task in tasks if only in (None, task.number)]


def _lists(scan: Mapping[str, Any], overridden: Input) -> dict[str, Any]:
    if not scan:
        raise InputError("nothing to scan: give --baryon-number, --beta or --replicas, or a [scan] section")
    replicas = convert("scan.replicas", scan.get("replicas", 1), int, rules_of(ScanParameters, "replicas"))
    lists: dict[str, Any] = {"replicas": range(1, replicas + 1)}
    for section, name, kind in (row for row in SCANNED if row[1] in scan):
        if name in overridden.tables.get(section, {}):
            raise InputError(f"--set {section}.{name} would have no effect: set scan.{name} instead")
        rules = rules_of(SECTIONS[section], name)
        values = [convert(f"scan.{name}", word, kind, rules) for word in _words(name, scan[name], kind)]
        if not values or len(set(values)) < len(values):
            raise InputError(f"scan.{name} must list at least one value, and none twice, not {values}")
        lists[f"{section}.{name}"] = values
    return lists


def _words(name: str, given: Any, kind: type) -> list[Any]:
    """The entries of a list, or of a text such as "5.1 5.2" or "0..4, 8"."""
    if isinstance(given, list | tuple):
        return [word for part in given for word in _words(name, part, kind)]
    if not isinstance(given, str) or (kind is float and re.fullmatch(r"\d+,\d+", given)):  # 5,2 is no list
        return [given]
    words: list[Any] = []
    for word in re.sub(r"\s*\.\.+\s*", "..", given).replace(",", " ").split():
        if ".." in word and kind is not int:
            raise InputError(f"scan.{name} takes no range, such as {show(word)}: list its values")
        if ".." in word:
            first, last = (
                convert(f"each end of scan.{name}", end, int, Key()) for end in word.split("..", 1)
            )
            if abs(last - first) >= MOST_TASKS:
                raise InputError(f"scan.{name} = {show(word)} is more than the {MOST_TASKS} runs of a scan")
            words += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        else:
            words.append(word)
    return words


def _points(lists: Mapping[str, Any]) -> list[dict[str, Any]]:
    names = [name for name in lists if name != "replicas"]
    return [dict(zip(names, values, strict=True)) for values in product(*(lists[name] for name in names))]


def _task(number: int, common: Input, point: dict[str, Any], replica: int, folder: Path) -> Task:
    settings = read_settings(common, point)
    projection = settings.chain.projection
    if "projection.baryon_number" in point and not projection:
        raise InputError(f'run.algorithm = "{settings.run.algorithm}" has no baryon number to scan')
    name = _name(settings, replica)
    overrides = point | {"run.seed": _seed(settings, name)}
    return Task(number, folder / name, common, overrides, read_settings(common, overrides))


def _name(settings: Settings, replica: int) -> str:
    """Such as B1-beta5.2, or B1-beta1.8-iwasaki-csw1.605-flavours3-r2."""
    action, projection = settings.chain.action, settings.chain.projection
    words = [f"B{projection.baryon_number}"] if projection else []
    words.append(f"beta{action.beta!r}")
    for key, value in improvements(vars(action)).items():
        words.append({"gauge": "", "c1": "c1_"}.get(key, key) + str(value))
    return "-".join(words) + (f"-r{replica}" if replica > 1 else "")


def _seed(settings: Settings, name: str) -> int:
    """It stays the same when the lists grow, and differs between scans that one might compare."""
    chain, run = settings.chain, settings.run
    estimator = chain.projection.estimator if chain.projection else None
    words = f"{run.seed} {name} {settings.lattice.size} {chain.action.kappa} {run.algorithm} {estimator}"
    return int.from_bytes(hashlib.sha256(words.encode()).digest()[:6])  # Exact in any JSON reader.
