about: Wind speed over an hour, with a memory of six seconds. The error has hundreds of independent peaks on each path, and
  the stored times see only 64 values of it.
sound: false
study:
  model:
    T: 3600.0
    state: {u: 11.0}
    params: {mean: 11.0, tau: 6.0, sd: 1.8}
    drift: {u: (mean - u)/tau}
    diffusion:
      u: {w: sd*sqrt(2/tau)}
  schemes: [euler]
  n: [2048, 4096, 8192, 16384]
  paths: 200
  reference: {n: 524288}
measure: {kind: pathwise, p: 2}
truth:
  errors: {2048: 0.9622, 4096: 0.4768, 8192: 0.2378, 16384: 0.1199}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 2%.
causes: [coarse_times]
