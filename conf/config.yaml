# Every setting, with its default; docs/settings.md explains them. Each layer overrides those above it.
defaults:
  - _self_
  - model: null     # model=NAME or model=FILE.yaml; fitzhugh_nagumo if nothing names one
  - cluster: local
  - stored: null    # the settings of the store at `out`, if there is one
  - study: null     # study=NAME or FILE.yaml
  - given: null     # key=value

schemes: [randomized_tamed_milstein]
n: null             # up to seven levels, the finest with 16 times the reference's step
seeds: [0]
paths: 1000
beta: null          # short for model.params.beta
xi: null            # the model's growth
times: null         # 64, or the divisor of reference.n nearest to it
crossing: grid      # or shifted, which corrects events and extremes for what happens between the steps
reference:
  n: 262144         # or, if that does not suit n, a multiple of them all
  scheme: auto      # randomized_clipped_milstein, unless the model's units or stiffness rule it out
  crossing: shifted
quantity: null      # for rtm estimate, which also has scheme: auto and crossing: shifted
tolerance: null
budget: 600         # core-seconds
batch: null         # chosen from the study's size
out: null           # a readable name under runs/
runs: runs          # the folder of a store with no `out`; hydra.run.dir sets it
report: true        # write the HTML page and figures beside the store

hydra:
  run:
    dir: .
  output_subdir: null
