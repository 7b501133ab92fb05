about: A filter that follows the change in a range of one astronomical unit, in metres. Rounding of the range builds up in
  the reference and passes into the small filtered state, where it looks like a real error.
sound: false
study:
  model:
    T: 1000.0
    state: {R: 149600000000.0, Y: 0.0}
    params: {R0: 149600000000.0, tau: 300.0, sigma: 0.01}
    drift: {R: '0', Y: (R - R0 - Y)/tau}
    diffusion:
      R: {w: sigma}
  schemes: [euler]
  n: [64, 128, 256, 512, 1024]
  paths: 500
  reference: {n: 131072}
measure: {kind: sup, p: 2, state: Y}
truth:
  errors: {64: 0.002943, 128: 0.001459, 256: 0.0007262, 512: 0.0003623, 1024: 0.000181}
  order: 1.0
  how: Exact recursion for the joint second moments about the start value, so without the rounding; good to 0.1%.
causes: [rounding, inaccurate_reference]
