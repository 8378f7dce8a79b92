"""What the launcher (mpiexec or srun) says about this process, read without starting MPI."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

# Innermost first: an mpiexec inside a SLURM job passes SLURM's variables on. SLURM_NTASKS is no evidence,
# since a batch script has it too.
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


@dataclass(frozen=True)
class Launcher:
    """This process is copy number `rank` of the `size` that `name` started."""

    name: str | None = None
    rank: int = 0
    size: int = 1


def mpi_is_off(environment: Mapping[str, str] = os.environ) -> bool:
    """Whether the user wants each copy to work alone, as in a farm of independent runs."""
    return environment.get("PARLQCD_MPI", "").lower() == "off"


def launcher(environment: Mapping[str, str] = os.environ) -> Launcher:
    """The launcher of this process. Its name is None if there is none."""
    if mpi_is_off(environment):
        return Launcher()
    for name, *variables in _VARIABLES:
        rank, size = (environment.get(variable, "") for variable in variables)
        interactive_shell = name == "srun" and "SLURM_PTY_PORT" in environment
        if rank.isdecimal() and size.isdecimal() and not interactive_shell:
            return Launcher(name, int(rank), int(size))
    return Launcher()


def cannot_connect(library_version: str, environment: Mapping[str, str] = os.environ) -> bool:
    """Whether MPI_Init would abort: an MPICH built without PMIx does, if the launcher offers only PMIx."""
    only_pmix = "PMIX_RANK" in environment and not {"PMI_FD", "PMI_PORT"} & environment.keys()
    return only_pmix and "MPICH configure:" in library_version and "pmix" not in library_version.lower()


def mismatch(started: Launcher, library: str | None) -> str:
    """What to tell a user whose launcher and MPI library do not work together."""
    copies = f"{started.name or 'the launcher'} started {started.size} copies"
    if library is None:
        return (
            f"{copies}, but mpi4py finds no MPI library, so each would run alone as rank 0.\n"
            "Load your site's MPI module, or name its libmpi.so in MPI4PY_LIBMPI, or `pip install mpich`."
        )
    return (
        f"the launcher does not match the MPI library: {copies}, "
        f"but under {library} each would run alone as rank 0.\n"
        "Use the mpiexec that came with this library (that of the mpich wheel lies beside `parlqcd`), "
        "or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI.\n"
        "To use the launcher's own library, `pip uninstall mpich` or name its libmpi.so in MPI4PY_LIBMPI.\n"
        "If the copies are meant to be independent, set PARLQCD_MPI=off."
    )
