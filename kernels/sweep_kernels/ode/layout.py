"""The data that the integration kernel works on."""

from typing import NamedTuple

from sweep_kernels.arrays import Floats, Ints
from sweep_kernels.ode.sparse import Pattern
from sweep_kernels.simd.codegen import Constants
from sweep_kernels.simd.rows import Rows


class Problem(NamedTuple):
    """Generated functions, by address. x is the n states and t; c begins with the clock and h."""

    n: int
    rates: int
    jacobian: int  # df/dt in n rows, then the entries of `pattern`
    step: int  # in its place, a whole stiff step
    observe: int  # value and slope of each peaked quantity, then each traced one
    timed: bool  # df/dt is not zero
    peaked: int
    traced: int
    infected: Ints
    pattern: Pattern
    constants: Constants


class Control(NamedTuple):
    rtol: float
    trough_rtol: float  # of the infection as a whole, however far below atol it falls
    regrowth: float  # give up once a trough's error has grown to this many tolerances
    max_steps: int
    max_step: float
    fixed: bool  # every step is max_step
    stiff_cost: float  # of a stiff step, in steps of this method; 0 if nothing takes over


class Samples(NamedTuple):
    """Input and output, by sample. An unfinished sample can be taken up by another method."""

    y: Floats
    t: Floats
    h: Floats  # 0 to have the first step chosen
    t_end: Floats
    atol: Floats
    switches: Floats  # (switch, sample), ascending, ending with infinity
    times: Floats
    next_time: Ints
    peak: Floats
    peak_time: Floats
    trace: Floats  # (quantity, time, sample)
    lowest: Floats  # the least infection so far
    status: Ints


class Work(NamedTuple):
    y: Rows
    y_new: Rows
    y_stage: Rows
    k: Rows  # slopes, n rows each: first that of y, last that of y_new
    error: Rows
    atol: Rows
    given_atol: Rows
    matrix: Rows
    seen: Rows
    seen_new: Rows
    peak: Rows
    peak_time: Rows
    lane: Rows


# Rows of Work.lane.
SAMPLE = 0  # -1 in an idle lane
H = 1  # the step that the controller wants
TAKEN = 2  # the step that was tried, which may be shorter in order to land somewhere
STOP = 3  # the next time to land on
SWITCH = 4
LIMIT = 5  # the distance to a peak
RETRIES = 6
STEPS = 7
CHECKPOINT = 8
ERROR = 9
LAST_LOG_ERROR = 10
FRESH = 11  # the slope of y is out of date
ACCEPTED = 12
LOWEST = 13
REGROWN = 14
END = 15
INVERSE_H = 16
WORST = 17  # the state with the largest error
LANE_ROWS = 18

# Statuses that never leave the solver.
HANDED_OVER = 100
TROUGH_TOO_ROUGH = 101
