import pytest

from tests.jobs.slurm import Slurm


@pytest.fixture
def slurm(tmp_path):
    return Slurm(tmp_path)
