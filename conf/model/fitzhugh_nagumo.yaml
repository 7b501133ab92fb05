name: fitzhugh_nagumo
description: The neuron of the paper's experiment, with an input current that is 1/2-Hölder at t = 0
T: 1
state: {V: 2, R: -1}
params: {sigma: 0.001, alpha: 0.8, gamma: 0.7, lambda: 0.8}
define:
  I_ext: 25*(1 - sqrt(t))
drift:
  V: V - V^3/3 - R + I_ext
  R: alpha*(V + gamma - lambda*R)
diffusion:
  V: {w: sigma*V}
superlinear: {V: V - V^3/3}
holder: 0.5
growth: 2
