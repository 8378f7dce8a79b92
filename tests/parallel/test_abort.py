import pytest

from tests.processes import assert_refused, call

# The ranks named on the command line raise, and the others wait for them in a global sum.
PROGRAM = """
import sys
from parlqcd import InputError
from parlqcd.cli.failure import guard_ranks
from parlqcd.parallel import abort
from parlqcd.parallel.world import world

def work():
    if str(world().rank) in sys.argv[2]:
        raise eval(sys.argv[1])("the cause")
    world().sum(1)

if len(sys.argv[2]) == 1:
    abort.PATIENCE_SECONDS = 0.2
sys.exit(guard_ranks(world(), work))
"""


def test_an_error_on_all_ranks_is_told_once():
    assert_refused(call("InputError", "01", program=("-c", PROGRAM), ranks=2), "the cause")


@pytest.mark.parametrize("rank", ["0", "1"])
def test_an_exception_on_one_rank_aborts_all(rank):
    result = call("ValueError", rank, program=("-c", PROGRAM), ranks=2)
    assert result.returncode != 0
    assert f"rank {rank} of 2" in result.stderr
    assert result.stderr.count("ValueError: the cause") == 1
