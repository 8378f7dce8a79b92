"""Fig. 2: Tr ln M[φ] at high temperature, on a configuration with two dynamical flavours."""

from pathlib import Path

from tools.src.figures.angle_scan import Scan, make_figure


def make(output: Path, full: bool) -> None:
    tables = {
        "lattice": {"size": [8, 20, 20, 4]},
        "action": {"beta": 4.9, "kappa": 0.182},
        "hmc": {"hasenbusch": True},
        "run": {"algorithm": "hmc", "thermalization": 1000 if full else 100, "steps": 1000 if full else 100},
    }
    diluted_noises, noises = (500, 500) if full else (8, 16)
    scan = Scan(tables, kappa=0.182, angles=12, diluted_noises=diluted_noises, noises=noises)
    folder = output / ("fig2-full" if full else "fig2")
    make_figure(scan, folder, output / "fig2.png", "8×20²×4, β = 4.9, κ = 0.182, two flavours")
