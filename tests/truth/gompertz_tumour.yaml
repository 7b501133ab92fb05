about: Gompertz growth of a tumour, in cells, over 400 days in seconds. The solution stays positive, but Euler steps cross
  zero and the logarithm then gives NaN.
sound: false
study:
  model:
    T: 34560000.0
    state: {N: 100000000.0}
    params: {a: 2.5e-07, K: 3000000000.0, sigma: 0.0007}
    drift: {N: a*N*log(K/N)}
    diffusion:
      N: {w: sigma*N}
  schemes: [euler]
  n: [24, 48, 96, 192]
  paths: 1000
  reference: {n: 49152}
measure: {kind: sup, p: 2}
truth: {order: null, predicted: false, how: 'The logarithm of the solution is Gaussian; in an independent run of 100,000 Euler
    paths, over 3% became NaN at every n.'}
causes: [diverged]
