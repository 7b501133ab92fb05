name: rough_well
description: A double well of growth ξ, shaken by a force that is β-Hölder in time
T: 1
state: {X: 1}
params: {beta: 0.25, xi: 2}
drift:
  X: X - X*abs(X)^xi + 0.5*(1 - 2^-beta)*takagi(t, beta)
diffusion:
  X: {w: 0.1*X}
holder: beta
growth: xi
