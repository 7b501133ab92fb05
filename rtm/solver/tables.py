"""The records through which Python describes a walk to the time loop. Buffers appear as addresses."""

from rtm.simd import record

# One pass in time over one level of the Brownian tree. The kernels of `rtm.noise` call this record `tree`.
WALK = record(
    "address "  # of this record
    "paths identities "  # for each group of lanes, a row of the paths' numbers and one of their seeds; it moves on
    "has_one_seed "
    "can_stop have_all_stopped "  # whether an event can stop a path, and whether all in the lanes have been
    "times marks "  # `marks` lists the times + 1 numbers of increments after which states are recorded
    "noises roots level "  # the walk has roots·2^level increments of each noise
    "lanes "  # the paths that advance together
    "window windows "  # the increments drawn at a time, and the buffer with one window for each level
    "pairs pair_count "  # the pairs of noises that do not commute
    "paired paired_count is_paired "  # the noises that are in some pair; and 1 or 0 for each noise
    "terms work "  # q, in the series of a Lévy area, and scratch rows for summing it
    "depth "  # the level of the reference's grid
    "sources source_count "  # those that are drawn on the walk's own level
    "grids grid_count "
    "stop "  # a word that another thread sets to end the walk
    "sums between_groups "  # if only sums are kept: a SUMS record, and the kernel of `sum_loop`
    "clock clock_id clock_reading",  # clock_gettime, or 0 if nothing is timed; and its two arguments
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
    "accumulators accumulator_rows "  # one for each mark inside a step, and one for the whole step
    "cells cell_count "
    "sources source_count",  # those that its cells read
    "share "  # of the step, for which sources are being drawn
    "tau_seconds",
)
# A kind of noise beyond Δw and τ: see `noise.source`.
SOURCE = record(
    "draw join "  # its kernels; `join` is 0 if it is drawn for each step
    "rows window "  # its rows for one step, and a window of steps
    "offset "  # of its rows in an accumulator, in bytes
    "current",  # where the rows of the steps that are being taken begin
    "",
)
# One scheme at one set of parameter values, on one grid.
CELL = record(
    "step between "  # the kernels that take steps, and that give the state at a time inside a step
    "begin "  # the kernel that sets the slots before the first step, or 0
    "goes_on_row has_stopped "  # see `Stepper`; and whether events have stopped all the paths in the lanes
    "n ratio params "
    "state slot_rows states "  # the slots' buffer, its rows, and how many are recorded: the states and observables
    "kept before "  # for `between`: values that the step left, and the state before it
    "work "  # scratch rows, which all cells share; `between` leaves its result here
    "sources "  # the address of a SOURCE record for each that the step reads
    "out "  # the recorded states, as (path, time, state); 0 if only sums are kept
    "starts start_rows "  # then, the start values of the paths in the lanes, in a row for each state
    "pairs "
    "keeps "  # not 0 if the step has a mark inside it, and so must fill `kept`
    "is_slim "  # if so, `state` holds all the states of one Pack's lanes, then those of the next; else a row for each
    "lanes "
    "make_terms terms",  # see `time_terms`; of the cells that share them, only the first has the kernel
    "horizon xi seconds terms_seconds",
)
# The sums over a walk's paths, where those are not kept: see `sum_loop`.
SUMS = record(
    "fine coarse "  # the CELL records; the second may be 0
    "final params states quantities "  # the kernel that gives the quantities from a cell's slots, and its sizes
    "slots fine_values coarse_values "  # scratch rows
    "rows centres paths_done "  # the sums, the first path's values, and how many paths have been added
    "identities "  # as in WALK, for one group
    "draws draw_count drawn "  # a kernel and a stream for each random number of the start values, and their rows
    "start starts",  # the kernel for the start values, and their rows
    "",
)
# An input: a table of measured values. Its span is cut into as many equal buckets as it has intervals; from each
# bucket's first row, `levels` halvings find any time in it. `per_time` is the buckets in a unit of time, `last` is the
# number of the last row, and `areas` holds the integral up to each row.
TABLE = record("time value areas buckets levels", "start per_time last slack")
