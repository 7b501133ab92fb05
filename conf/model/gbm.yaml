name: gbm
description: Geometric Brownian motion, with its closed form
T: 1
state: {X: 1}
params: {a: 0.5, b: 0.5}
drift: {X: a*X}
diffusion:
  X: {w: b*X}
exact:
  X: initial(X)*exp((a - b^2/2)*t + b*w)
