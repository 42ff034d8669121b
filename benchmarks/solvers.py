"""Each solver as `variants(work)`, which yields its best set-ups by name.

A set-up is `prepare(tolerance)`, which compiles and returns `solve(samples) -> final states`.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numba
import numpy as np
from scipy.integrate import odeint


def ours(work):
    """The states of one stratum end up side by side, as they are for the peers."""
    outputs = list(dict.fromkeys(f"final_{state.partition('[')[0]}" for state in work.model.states))

    def prepare(method, tolerance):
        settings = {"method": method, "rtol": tolerance, "atol": tolerance * work.floor}

        def solve(samples):
            values = dict(zip(work.ranges, samples.T, strict=True))
            found = work.model.evaluate(values, outputs, t_end=work.t_end, **settings)
            return np.stack([found[name].values for name in outputs], -1).reshape(len(samples), -1)

        return solve

    for method in ["auto"] if work.stiff else ["auto", "dop853"]:
        yield method, partial(prepare, method)


def heyoka(work):
    import heyoka as hy

    if work.stiff:
        return  # a Taylor method is explicit
    y = [hy.make_vars(f"y{k}") for k in range(len(work.y0))]
    system = list(zip(y, work.rates(hy.sin)(hy.time, y, hy.par), strict=True))

    def prepare(batch, tolerance):
        start = np.repeat(np.array(work.y0, float)[:, None], batch, axis=1)
        options = {"tol": tolerance, "fast_math": True, "compact_mode": len(y) > 20}
        solver = hy.taylor_adaptive_batch(system, start, **options)
        state, parameters, t_end = solver.state, solver.pars, float(work.t_end)

        def solve(samples):
            final = np.empty((len(samples), len(y)))
            for k in range(0, len(samples), batch):
                solver.set_time(0.0)
                state[:], parameters[:] = start, samples[k : k + batch].T
                solver.propagate_until(t_end)
                final[k : k + batch] = state.T
            return final

        return solve

    width = hy.recommended_simd_size()
    for batch in (width, 2 * width, 4 * width):
        yield f"batch {batch}", partial(prepare, batch)


def diffrax(work):
    import diffrax as dx
    import jax

    jax.config.update("jax_enable_x64", True)
    jnp = jax.numpy
    rates = work.array_rates(jnp) if work.array_rates else work.rates(jnp.sin)
    term = dx.ODETerm(lambda t, y, p: jnp.asarray(rates(t, y, p)))

    def variant(method):
        @jax.jit
        @partial(jax.vmap, in_axes=(0, None))
        def final(p, tolerance):
            control = dx.PIDController(tolerance, tolerance * work.floor, pcoeff=0.3, icoeff=0.4)
            y0, options = jnp.array(work.y0, float), {"max_steps": 20_000, "throw": False}
            return dx.diffeqsolve(
                term, method, 0.0, work.t_end, None, y0, p, stepsize_controller=control, **options
            ).ys[0]

        return lambda tolerance: lambda samples: np.asarray(final(samples, tolerance))

    for method in [dx.Kvaerno5()] if work.stiff else [dx.Tsit5(), dx.Dopri8()]:
        yield type(method).__name__, variant(method)


def numbalsoda(work):
    import numbalsoda as nl

    maker = work.array_rates(np) if work.array_rates else work.rates(math.sin)
    rates, n, k = numba.njit(fastmath=True)(maker), len(work.y0), len(work.ranges)

    @numba.cfunc(nl.lsoda_sig, fastmath=True)
    def compiled(t, y, dy, p):
        found = rates(t, numba.carray(y, n), numba.carray(p, k))
        for i in range(n):
            dy[i] = found[i]

    y0, span = np.array(work.y0, float), np.array([0.0, work.t_end])

    def variant(method):
        @numba.njit
        def solve(address, rtol, atol, samples):
            final = np.empty((len(samples), n))
            for s in range(len(samples)):
                path, _ = method(address, y0.copy(), span, samples[s].copy(), rtol, atol, 100_000)
                final[s] = path[-1]
            return final

        return lambda tolerance: partial(solve, compiled.address, tolerance, tolerance * work.floor)

    yield "LSODA", variant(nl.lsoda)
    if not work.stiff:
        yield "DOP853", variant(nl.dop853)


def scipy(work):
    rates = work.array_rates(np) if work.array_rates else work.rates(math.sin)
    # Python floats are quicker than NumPy's scalars.
    function = rates if work.array_rates else lambda t, y, p: rates(t, y.tolist(), p)

    def solve(tolerance, samples):
        options = {
            "rtol": tolerance,
            "atol": tolerance * work.floor,
            "mxstep": 10**6,
            "tfirst": True,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.array(
                [
                    odeint(function, work.y0, [0, work.t_end], (p,), **options)[-1]
                    for p in samples.tolist()
                ]
            )

    yield "odeint", lambda tolerance: partial(solve, tolerance)


class Solver(NamedTuple):
    name: str
    variants: Callable
    most_samples: int  # a slow solver gets fewer, which can only lower its worst error

    @property
    def installed(self):
        return self.name == "episweep" or find_spec(self.name.lower()) is not None


SOLVERS = [
    Solver("episweep", ours, 2**16),
    Solver("heyoka", heyoka, 2**13),
    Solver("diffrax", diffrax, 2**9),
    Solver("numbalsoda", numbalsoda, 2**9),
    Solver("SciPy", scipy, 2**5),
]
