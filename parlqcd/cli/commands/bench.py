"""`parlqcd bench`: the speed of the hopping terms, of the solver and of the clover term."""

import argparse
from typing import Any

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.keys import Key


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lattice", type=options.extents, default=(8, 8, 8, 8), metavar="8x8x8x8")
    parser.add_argument("--grid", type=options.extents, metavar="1x1x1x2", help="default: chosen")
    parser.add_argument(
        "--batch",
        type=options.checked(int, Key(minimum=1, maximum=1024)),
        nargs="+",
        default=(1, 2, 4, 8),
        metavar="N",
        help="right-hand sides at a time; default: 1 2 4 8",
    )
    parser.add_argument(
        "--seconds",
        type=options.checked(float, Key(above=0)),
        default=0.4,
        help="for each figure; default: 0.4",
    )


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd.configurations.benchmark import benchmark, benchmark_bytes
    from parlqcd.inputs.memory_check import require_memory
    from parlqcd.kernels.compiler.cache import describe
    from parlqcd.lattice.geometry import Lattice, spell
    from parlqcd.parallel.world import world

    lattice, target = Lattice(arguments.lattice, world(), arguments.grid), describe()
    needed = benchmark_bytes(lattice, arguments.batch)
    require_memory(lattice.comm, needed, f"bench on {spell(lattice.size)}", "use a smaller lattice or batch")
    fields: dict[str, Any] = {
        "hop": [],
        "solver": [],
        "clover": [],
        "staggered_hop": [],
        "staggered_solver": [],
        "grid": lattice.grid,
        "cpu": target["cpu"],
    }
    for name, row in benchmark(lattice, arguments.batch, arguments.seconds):
        fields[name].append(row)
    lines = [
        f"{spell(lattice.size)} on the grid {spell(lattice.grid)}",
        f"{target['cpu']} with {target['vector_bits']}-bit vectors",
        "GFlop/s of all ranks, at 1320 flop a site or 570 if staggered, halo exchange included",
        "clover: the time of the even-odd operator with a clover term, over that without",
        f"{'precision':<9} {'batch':>5} {'hop':>8} {'CG':>8} {'clover':>8} "
        f"{'staggered hop':>14} {'staggered CG':>13}",
    ]
    kinds = ("hop", "solver", "clover", "staggered_hop", "staggered_solver")
    for hop, solver, clover, *staggered in zip(*(fields[kind] for kind in kinds), strict=True):
        rates = f"{hop['gflops']:8.1f} {solver['gflops']:8.1f} {clover['ratio']:8.2f}"
        rates += f" {staggered[0]['gflops']:14.1f} {staggered[1]['gflops']:13.1f}"
        lines.append(f"{hop['precision']:<9} {hop['batch']:5} {rates}")
    return Report(fields, "\n".join(lines))
