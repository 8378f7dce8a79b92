"""Averages of the chains against independent values."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.results.analyze import summarize_folder
from tools.src.validate.reference import OPENQCD, REWEIGHTED
from tools.src.validate.rows import Row, agreement, at_least, at_most
from tools.src.validate.same_fields import compare

NAMES = {"plaquette": "plaquette", "polyakov_abs": "⟨|P|⟩", "z_ratio": "Z_{B+1}/Z_B"}


def plain_hmc(output: Path) -> Iterator[Row]:
    for box, label in (("four", "4⁴"), ("eight", "8⁴")):
        summary = summarize_folder(output / f"{box}-hmc")
        yield agreement(f"HMC, {label}: plaquette against openQCD", summary.plaquette, OPENQCD[box])
        yield agreement(f"HMC, {label}: ⟨e^{{−ΔH}}⟩", summary.exp_minus_dh, Estimate(1.0, 0.0))


def small_box(output: Path) -> Iterator[Row]:
    for baryon_number, expected in enumerate(REWEIGHTED):
        for estimator in ("exact", "noisy"):
            results = summarize_folder(output / f"small-B{baryon_number}-{estimator}").results
            label = f"2³×4, B = {baryon_number}, {estimator}"
            for (name, words), value in zip(NAMES.items(), expected, strict=True):
                yield agreement(f"{label}: {words}", results.get(name), value)
            if baryon_number:
                polyakov = results["polyakov_abs"]
                yield at_most(f"{label}: relative error of ⟨|P|⟩", polyakov.error / polyakov.value, 0.03)


def default_settings(output: Path) -> Iterator[Row]:
    for baryon_number in (1, 2):
        label, folder = f"4⁴, B = {baryon_number}", output / f"four-B{baryon_number}-noisy"
        noisy, exact = summarize_folder(folder), summarize_folder(output / f"four-B{baryon_number}-exact")
        for name, words in (NAMES | {"static_quark": "F of a static quark"}).items():
            yield agreement(
                f"{label}: {words}, noisy against exact", noisy.results.get(name), exact.results.get(name)
            )
        yield at_least(f"{label}: gauge acceptance", noisy.acceptance["gauge"], 0.45)
        same_fields = compare(folder)
        kept = same_fields.phase_kept
        yield agreement(
            f"{label}: R_B, noisy over exact on the same fields", same_fields.here, Estimate(1.0, 0.0)
        )
        found = f"{kept}; the two chains have {noisy.phase} and {exact.phase}"
        yield Row(f"{label}: ⟨phase⟩, noisy over exact", found, "≥ 0.85", kept.value >= 0.85)
        yield at_most(f"{label}: seconds a step on one core", noisy.seconds_per_step or np.nan, 1)
