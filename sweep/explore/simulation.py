"""One trajectory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, RunError
from sweep.model import variables
from sweep.model.model import ModelLike, bind
from sweep.model.timing import SOLVER_KEYS, read_timing
from sweep.reading.section import Section
from sweep.reading.toml import plain_values
from sweep_kernels.ode.time_course import TimeCourse
from sweep_kernels.status import ADVICE, Status

# One sample costs nothing, so it may as well be accurate.
_DEFAULTS = {"rtol": 1e-9, "atol": 1e-14}


def simulate(
    model: ModelLike, t_end: float, parameters: Mapping[str, Any] | None = None, **solver: Any
) -> xr.Dataset:
    """Every state and every name in [define], over `time`.

    `solver` takes the keys of a study's [solver] table. The default is 501 even `times`.
    """
    binding = bind(model, parameters)
    definition = binding.model
    times = {"from": 0, "to": t_end, "steps": 501}
    settings = Section(
        _DEFAULTS | plain_values({"times": times, "t_end": t_end}) | plain_values(solver), ""
    )
    settings.allow(SOLVER_KEYS, dict.fromkeys(definition.parameters, "in the dict `parameters`"))
    settings.positive("t_end")
    timing = read_timing(settings, [], traced=True)
    entries = {
        k: e for k in (*definition.equations, *definition.define) if (e := definition.quantity(k))
    }
    if "time" in entries:
        raise InputError(
            f"{entries['time'].place}: the result has its own 'time'. Rename this one."
        )
    course = TimeCourse(
        binding.system, [("trajectory", binding.expand(e.value)) for e in entries.values()]
    )
    found = course(binding.batch({}, 1), timing.t_end, timing.solver, timing.times)
    if found.status[0] != Status.OK:
        reached = np.array([0, *timing.times])[np.isfinite(found.values[0]).sum()]
        raise RunError(
            f"{definition.file.label}: after t = {reached:g}, {ADVICE[Status(found.status[0])]}"
        )
    data = {
        name: ("time", values[0], {"long_name": entry.about or name, "units": entry.unit})
        for (name, entry), values in zip(entries.items(), found.values, strict=True)
    }
    coords = {"time": ("time", list(timing.times), variables.of_time(definition))}
    return xr.Dataset(data, coords, {"states": list(definition.equations)})
