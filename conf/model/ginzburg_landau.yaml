name: ginzburg_landau
description: A cubic drift on which untamed Euler overflows when sigma is large
T: 1
state: {X: 1}
params: {sigma: 2}
drift: {X: sigma^2*X/2 - X^3}
diffusion:
  X: {w: sigma*X}
