about: Jarzynski's average of exp(-W/kT) for a bead dragged by an optical trap. The states are Gaussian, but the average is
  carried by rare paths of negative work.
sound: false
study:
  model:
    T: 0.02
    state: {lag: 'normal(0, sqrt(kT/k))', W: 0.0}
    params: {k: 1.0e-06, drag: 1.0e-08, u: 2.1e-05, kT: 4.14e-21}
    drift: {lag: -k*lag/drag - u, W: -k*u*lag}
    diffusion:
      lag: {w: sqrt(2*kT/drag)}
  schemes: [euler]
  n: [32, 64, 128, 256]
  paths: 2000
  reference: {n: 16384}
measure: {kind: final, p: 2, weak: exp(-W/kT)}
truth:
  errors: {32: 0.1842, 64: 0.08664, 128: 0.04205, 256: 0.02072}
  order: 1.0
  how: Exact recursion for the mean and variance of the scheme's Gaussian work; the true average is 1.
causes: [heavy_tail]
