"""Kill runs with SIGKILL, on one rank and on two, and check that they end with the undisturbed history.

Most kills fall while a file is being written. After each, the run's newest checkpoint must be sound, and no
older than before. At its end the run must have the history, links, tuning and configurations of one that was
never killed, bit for bit, and no other files. The same command goes on after an interruption.
"""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

from parlqcd.io import history
from parlqcd.io.atomic import write_file
from tests.system.kills.lives import StudyError, live, warm_up
from tests.system.kills.rounds import INPUT, PLACES, command, play

#: So that a short run writes history files too.
SEGMENT_STEPS = 8


def study(output: Path, kills: dict[int, int], seed: int) -> dict[str, list[dict[str, int]]]:
    """Play the rounds that the ledger lacks for the `kills` on each number of ranks. Returns the ledger."""
    output.mkdir(parents=True, exist_ok=True)
    source, ledger_file = output / "in.toml", output / "rounds.json"
    ledger = json.loads(ledger_file.read_text()) if ledger_file.exists() else {}
    write_file(source, INPUT.encode())
    history.SEGMENT_STEPS, warm = SEGMENT_STEPS, False
    for ranks, wanted in kills.items():
        rounds, undisturbed = ledger.setdefault(str(ranks), []), output / f"undisturbed-{ranks}"
        while (left := wanted - _sum(rounds).total()) > 0:
            if not warm:
                warm_up(lambda folder: command(source, folder))
                warm = True
            if not rounds:
                live(command(source, undisturbed), undisturbed, ranks, None, output / "undisturbed.log")
            name = f"{seed} {ranks} {len(rounds)}"
            rounds.append(play(source, output / f"killed-{ranks}", undisturbed, ranks, left, name))
            write_file(ledger_file, json.dumps(ledger).encode())
            print(f"{ranks} rank(s): {_sum(rounds).total()} of {wanted} kills", file=sys.stderr, flush=True)
    return ledger


def _sum(rounds: list[dict[str, int]]) -> Counter[str]:
    return sum(map(Counter, rounds), Counter())


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/kills", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("runs/kills"), help="default: %(default)s")
    parser.add_argument("--kills", type=int, default=1000, help="in all; default: %(default)s")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="these share them; default: 1 2")
    parser.add_argument("--seed", type=int, default=1, help="of the moments to kill at; default: 1")
    arguments = parser.parse_args()
    ranks = list(dict.fromkeys(arguments.ranks))
    if min(arguments.kills, *ranks) < 1:
        parser.error("--kills and --ranks must be positive")
    kills = {number: (arguments.kills + place) // len(ranks) for place, number in enumerate(ranks)}
    try:
        ledger = study(arguments.output.resolve(), kills, arguments.seed)
    except (StudyError, OSError) as error:
        print(f"tools/kills: FAILED: {error}", file=sys.stderr)
        return 1
    for number, rounds in ledger.items():
        places = _sum(rounds)
        print(f"{number} rank(s): {places.total()} kills; all {len(rounds)} runs end as if undisturbed")
        print(*(f"{places[name]:8}  {words}" for name, words in PLACES.items()), sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
