"""What the launcher (mpiexec or srun) says about this process, read without starting MPI."""

import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from parlqcd.parallel.slurm_task import slurm_task

_PMI, _PMIX = "a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)", "a PMIx launcher (such as prterun)"
#: The variables with a copy's number and with the count of the copies, which some launchers do not give.
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    (_PMI, "PMI_RANK", "PMI_SIZE"),
    ("Cray's mpiexec", "PALS_RANKID", ""),
    ("Cray's aprun", "ALPS_APP_PE", ""),
    ("Flux", "FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    (_PMIX, "PMIX_RANK", ""),
    (_PMI, "PMI_ID", ""),
    (_PMI, "PMI_RANK", ""),
)
_ON_NODE = (
    ("OMPI_COMM_WORLD_LOCAL_RANK", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("MPI_LOCALRANKID", "MPI_LOCALNRANKS"),
)
#: A launcher that is started within a task of SLURM changes at least one of these.
_MARKS = (*(rank for _, rank, _ in _VARIABLES), "PMI_SIZE", "PMI_FD", "PMIX_NAMESPACE", "MPI_LOCALRANKID")


@dataclass(frozen=True)
class Launcher:
    """This process is copy number `rank` of the `size` that `name` started. None is an unknown size."""

    name: str | None = None
    rank: int = 0
    size: int | None = 1


def mpi_choice(environment: Mapping[str, str] = os.environ) -> str:
    """PARLQCD_MPI: "off" for a farm of independent copies, or "on" for a launcher that we do not know."""
    return environment.get("PARLQCD_MPI", "").lower()


def launcher(environment: Mapping[str, str] = os.environ) -> Launcher:
    """The innermost launcher of this process. Its name is None if there is none."""
    if mpi_choice(environment) == "off":
        return Launcher()
    claims = (_claim(environment, *variables) for variables in _VARIABLES)
    claimed, task = next(filter(None, claims), None), slurm_task(environment)
    if task is None or any(environment.get(name) != task.environment.get(name) for name in _MARKS):
        return claimed or Launcher()
    # The task had these variables already, perhaps from an earlier step. Only SLURM's own are sure to be new.
    typed = task.is_prompt or (task.has_terminal and not task.is_this_process and not claimed)
    if typed or task.is_batch_script:
        return Launcher()
    return _claim(environment, "srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS") or claimed or Launcher()


def place_on_node(environment: Mapping[str, str] = os.environ) -> tuple[int, int]:
    """This copy's number among those on its node, and their count, as far as the launcher tells."""
    for variables in _ON_NODE:
        if (here := _claim(environment, "", *variables)) and here.size:
            return here.rank, here.size
    started = launcher(environment)
    if here := _claim(environment, "", "SLURM_LOCALID", "SLURM_STEP_NUM_NODES"):
        return here.rank, -(-(started.size or 1) // (here.size or 1))
    return started.rank, 1


def _claim(environment: Mapping[str, str], name: str, rank: str, size: str) -> Launcher | None:
    if all(environment.get(variable, "").isdecimal() for variable in filter(None, (rank, size))):
        return Launcher(name, int(environment[rank]), int(environment[size]) if size else None)
    return None


def cannot_connect(library_version: str, environment: Mapping[str, str] = os.environ) -> bool:
    """Whether MPI_Init would abort: an MPICH without PMIx does, if offered only PMIx or a closed socket."""
    if "MPICH configure:" not in library_version or "pmix" in library_version.lower():
        return False
    with suppress(KeyError, ValueError, OSError):
        if "PMI_PORT" in environment or stat.S_ISSOCK(os.fstat(int(environment["PMI_FD"])).st_mode):
            return False
    return "PMIX_RANK" in environment or "PMI_FD" in environment


def is_only_copy(started: Launcher, library_version: str) -> bool:
    """Whether to believe a library that finds this process alone. Without one, the version is empty."""
    if started.size is not None:
        return started.size == 1
    open_mpi = "Open MPI" in library_version
    if started.name == _PMIX:
        return started.rank == 0 and (open_mpi or "pmix" in library_version.lower())
    return started.rank == 0 and bool(library_version) and not open_mpi


def mismatch(started: Launcher, library: str | None) -> str:
    """What to tell a user whose launcher and MPI library do not work together."""
    count = f"{started.size} copies" if started.size else "an unknown number of copies"
    copies = f"{started.name} started {count}"
    # A plain libmpi.so can be a script for the linker, which cannot be loaded.
    name_it = "name its numbered file, such as /path/libmpi.so.40, in MPI4PY_LIBMPI"
    if library is None:
        named = os.environ.get("MPI4PY_LIBMPI")
        cause = f"MPI4PY_LIBMPI names {named}, which cannot be loaded: change or unset it.\n" if named else ""
        return (
            f"{copies}, but mpi4py finds no MPI library, so each would run alone as rank 0.\n{cause}"
            f"Load your site's MPI module, or {name_it}, or `pip install mpich`."
        )
    return (
        f"the launcher does not match the MPI library: {copies}, "
        f"but under {library} each would run alone as rank 0.\n"
        "Use the mpiexec that came with this library (that of the mpich wheel lies beside `parlqcd`), "
        "or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI.\n"
        f"To use the launcher's own library, `pip uninstall mpich` or {name_it}.\n"
        "If the copies are meant to be independent, set PARLQCD_MPI=off."
    )
