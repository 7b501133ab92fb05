name: three_halves
description: The 3/2 model of a variance, with a quadratic drift and superlinear noise
T: 1
state: {V: 1}
params: {kappa: 2.5, theta: 1, sigma: 0.5}
drift: {V: kappa*V*(theta - abs(V))}
diffusion:
  V: {w: sigma*abs(V)^1.5}
growth: 1
