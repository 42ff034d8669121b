"""Sizes beyond which input is refused at once. All lie well above real use."""

FILE_BYTES = 2_000_000
TABLE_BYTES = 200_000_000
SBML_BYTES = 50_000_000  # most of such a file is annotation
SBML_TERMS = 100_000  # of one formula, with its functions written out
NESTING = 100
STATES = 4000
ELEMENTS = 2 * 10**6  # of all arrays together; and the terms of one entry's sums
RT_TERMS = 25_000
NAMES = 20_000  # parameters and definitions together
VARIED = 1000
REPLICATES = 256
TIMES = 100_000
POINTS = 100_000  # of a series, or times of an event; Numba caches no larger table
FIXED_STEPS = 10**9
SCENARIOS = 200
LEVER_CELLS = 10**6
OPTIMISED_CELLS = 1000
OPTIMISED_POINTS = 2**20  # every plan that is tried runs them all
BASE_POINTS = 2**32
MORRIS_VALUES = 5 * 10**7  # SALib holds a Morris design whole
SAMPLES = 10**11
INDEX_VALUES = 10**8  # the indices of all lever cells are held in memory together
