"""Fig. 1: Tr ln M[φ] at low temperature, on a quenched configuration."""

from pathlib import Path

from tools.src.figures.angle_scan import Scan, make_figure


def make(output: Path, full: bool) -> None:
    tables = {
        "lattice": {"size": [8, 8, 8, 12]},
        "action": {"beta": 6.0},
        "run": {"algorithm": "quenched", "thermalization": 1000 if full else 200, "steps": 1},
    }
    scan = Scan(tables, kappa=0.15, angles=12 if full else 6, diluted_noises=500 if full else 32, noises=500)
    folder = output / ("fig1-full" if full else "fig1")
    make_figure(scan, folder, output / "fig1.png", "8³×12, β = 6.0, κ = 0.150, quenched", span=2.0)
