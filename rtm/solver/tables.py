"""The records through which Python describes a walk to the time loop. Buffers appear as addresses."""

from rtm.simd import record

# One pass over one level of the Brownian tree. `marks` lists the times + 1 increments after which states are recorded.
WALK = record(
    "address seed first_path paths times marks noises roots level lanes window windows "
    "pairs pair_count paired paired_count terms areas work draw_areas "  # Lévy areas; pair_count is 0 without them
    "depth is_paired means draw_means add_means draw_partials "  # H and dw_tau; a kernel's address is 0 without them
    "stretch_rows "
    "grids grid_count stop clock clock_id clock_reading",
    "horizon rounder tail now seconds noise_seconds",
)
# One n. Each of its steps is `ratio` increments of the walk, summed in `stretches`. `recorded` counts the marks that
# its finished steps have passed, and `inside` those that the current step has.
GRID = record(
    "address n level ratio recorded inside draws_tau taus stretches cells cell_count "
    "sums_means draws_partials partials",  # H, and dw_tau for a `share` of the step
    "share tau_seconds",
)
# One scheme at one set of parameter values, on one grid. It `keeps` what a time inside a step needs when there is
# one. A state that `is_slim` holds all the rows of one Pack's lanes, and then those of the next.
CELL = record(
    "step between states n ratio params state kept before work means partials out pairs keeps is_slim lanes "
    "make_terms terms",  # see `time_terms`; of the cells that share them, only the first has the kernel
    "horizon xi seconds terms_seconds",
)
# An input. Its span is cut into as many equal buckets as it has intervals; from each bucket's first row, `levels`
# halvings find any time in it.
TABLE = record("time value areas buckets levels", "start per_time last slack")
