"""The records through which Python describes a walk to the time loop. Buffers appear as addresses."""

from rtm.simd import record

# One pass in time over one level of the Brownian tree. The kernels of `rtm.noise` call this record `tree`.
WALK = record(
    "address "  # of this record
    "seed first_path paths "
    "times marks "  # `marks` lists the times + 1 numbers of increments after which states are recorded
    "noises roots level "  # the walk has roots·2^level increments of each noise
    "lanes "  # the paths that advance together
    "window windows "  # the increments drawn at a time, and the buffer with one window for each level
    "pairs pair_count "  # the pairs of noises that have Lévy areas; pair_count is 0 if no areas are drawn
    "paired paired_count "  # the noises that are in some pair
    "terms areas work draw_areas "  # q, a window of areas, scratch rows, and the kernel that draws them
    "depth "  # the level of the reference's grid
    "is_paired means "  # for H: 1 or 0 for each noise, and a window of the means Δw/2 + H
    "draw_means add_means draw_partials "  # kernels for H and dw_tau; the address of one that is not needed is 0
    "accumulator_rows "  # the size of one accumulator: see `loop`
    "grids grid_count "
    "stop "  # a word that another thread sets to end the walk
    "clock clock_id clock_reading",  # clock_gettime, and its two arguments
    "horizon rounder tail "  # T, `noise.rounder` and `noise.area_tail`
    "now seconds noise_seconds",  # the clock's last reading, the whole walk's time, and the part spent on noise
)
# One number of steps n, and the cells that share it.
GRID = record(
    "address n "
    "level "  # the first level of the tree whose number of increments n divides
    "ratio "  # the walk's increments in one step
    "recorded inside "  # the marks that its finished steps have passed, and those that the current step has
    "draws_tau taus "  # whether a cell uses τ, and a window of it
    "accumulators "  # one for each mark inside a step, and one for the whole step
    "cells cell_count "
    "sums_means "  # whether a cell uses H
    "draws_partials partials",  # whether a cell uses dw_tau, and a window of it
    "share "  # of the step, for which dw_tau is being drawn
    "tau_seconds",
)
# One scheme at one set of parameter values, on one grid.
CELL = record(
    "step between "  # the kernels that take steps, and that give the state at a time inside a step
    "states n ratio params state "
    "kept before "  # for `between`: values that the step left, and the state before it
    "work "  # scratch rows, which all cells share; `between` leaves its result here
    "means partials "  # where the step finds the means for H, and dw_tau
    "out "  # the recorded states, as (path, time, state)
    "pairs "
    "keeps "  # not 0 if the step has a mark inside it, and so must fill `kept`
    "is_slim "  # if so, `state` holds all the states of one Pack's lanes, then those of the next; else a row for each
    "lanes "
    "make_terms terms",  # see `time_terms`; of the cells that share them, only the first has the kernel
    "horizon xi seconds terms_seconds",
)
# An input: a table of measured values. Its span is cut into as many equal buckets as it has intervals; from each
# bucket's first row, `levels` halvings find any time in it. `per_time` is the buckets in a unit of time, `last` is the
# number of the last row, and `areas` holds the integral up to each row.
TABLE = record("time value areas buckets levels", "start per_time last slack")
