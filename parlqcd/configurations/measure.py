"""The flow and the hadron correlators of one configuration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from parlqcd.configurations.configuration import ORIGIN, Configuration, flow_arguments
from parlqcd.configurations.file_action import notes_on_quarks
from parlqcd.configurations.reading import loaded
from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import PathLike
from parlqcd.parallel.world import collective
from parlqcd.version import provenance


@collective
def measure(
    configuration: Configuration | PathLike,
    *,
    flow: float | None = None,
    flow_step: float | None = None,
    hadrons: bool = False,
    source: Sequence[int] | None = None,
    radius: float | None = None,
    **quarks: Any,
) -> dict[str, Any]:
    """The gradient flow and the hadron correlators of one field, as `parlqcd measure --json` gives them.

    Args:
        configuration: What `read_configuration` gives, or the path that it would read.
        flow: The last flow time. The result then has `flow`, with the lists `time`, `energy`,
            `energy_plaquette` and `charge`.
        flow_step: One size for all steps of the flow, each of which is then measured.
        hadrons: Whether to give `correlators`, with a list over t for the `pion`, `rho` and `nucleon`.
        source: The site x, y, z, t that they start from, by default the origin.
        radius: That of a Gaussian source, by default a point.
        quarks: As for `trlog_difference`: `kappa` and `csw`, or `mass`, and `stout_steps` and `stout_rho`.

    Example:
        parlqcd.measure("b0", flow=1.0)["flow"]["charge"][-1]
    """
    quarks = {name: value for name, value in quarks.items() if value is not None}
    for_hadrons = [*quarks, *["source"] * (source is not None), *["radius"] * (radius is not None)]
    if flow is None and not hadrons:
        raise InputError("nothing to measure: ask for the flow up to some time, or for the hadrons")
    if for_hadrons and not hadrons:
        raise InputError(f"{for_hadrons[0]} is for the hadrons, which are not asked for")
    if flow is None and flow_step is not None:
        raise InputError("flow_step needs a time up to which to flow")
    times = None if flow is None else flow_arguments("flow", flow, "flow_step", flow_step)
    u = loaded(configuration)
    found, notes = dict[str, dict[str, np.ndarray]](), list(u.notes)
    if hadrons:
        alone = replace(u, metadata={name: v for name, v in u.metadata.items() if name != "baryon_number"})
        with threadpool_limits(1):
            site = ORIGIN if source is None else source
            found["correlators"] = alone.correlators(site, radius=radius or 0.0, **quarks)
        notes += notes_on_quarks(u.metadata, quarks)
        if "baryon_number" in u.metadata:
            notes.append(
                "these are the correlators at theta = 0 on a field of fixed baryon number, and their average "
                "over such fields has no meaning: masses come from a run without a projection"
            )
        if np.isnan(found["correlators"]["pion"]).any():
            notes.append("far from the source the correlators are too small for the solves, and are left out")
    if times:
        found["flow"] = u._workspace.flow(u.links).curve(*times)
    lists = {part: {name: values.tolist() for name, values in found[part].items()} for part in found}
    return lists | ({"notes": notes} if notes else {}) | u.lattice.comm.on_root(provenance)
