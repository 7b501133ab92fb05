about: The voltage of a photodetector whose noise rises when a shutter opens. The noise is additive, but its jump in time
  is never on the grid, so the order is one half and not 1.
sound: false
study:
  model:
    T: 3.0e-07
    state: {V: 0.0}
    params: {tau: 2.0e-07, dark: 0.02, lit: 0.05, opens: 1.0e-07}
    drift: {V: -V/tau}
    diffusion:
      V: {w: 'where(t < opens, dark, lit)'}
  schemes: [euler]
  n: [32, 64, 128, 256, 512]
  paths: 2000
  reference: {n: 65536}
measure: {kind: final, p: 2}
truth:
  errors: {32: 7.053e-07, 64: 6.434e-07, 128: 3.199e-07, 256: 3.118e-07, 512: 1.557e-07}
  order: 0.5
  predicted: false
  how: Itô's isometry, by quadrature on a grid that holds the jump; good to 0.01%.
causes: [outside_theorem]
