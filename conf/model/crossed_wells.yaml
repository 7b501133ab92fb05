name: crossed_wells
description: Two double wells, each shaken in proportion to the other; the noise is diagonal but does not commute
T: 1
state: {X: 1, Y: 0.5}
params: {sigma: 0.5}
drift:
  X: X - X^3
  Y: Y - Y^3
diffusion:
  X: {w1: sigma*Y}
  Y: {w2: sigma*X}
