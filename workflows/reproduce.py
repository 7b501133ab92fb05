"""Reproduce the paper's experiment, then add a rival scheme to the same store: python workflows/reproduce.py"""

import rtm

STORE = "runs/reproduce.zarr"

paper = rtm.run(study="paper", out=STORE)
print(rtm.errors(paper, kind=["sup", "final"]).error.squeeze().to_pandas(), end="\n\n")

# Only the new scheme is computed: the stored reference paths are reused.
both = rtm.run(out=STORE, schemes="tamed_milstein", report=True)
print(rtm.rates(both).rate.to_pandas())
print("The page is runs/reproduce-report/index.html")
