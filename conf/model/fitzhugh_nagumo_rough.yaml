name: fitzhugh_nagumo_rough
description: The same neuron, driven by a current that is β-Hölder at every time
T: 1
state: {V: 2, R: -1}
params: {beta: 0.25, sigma: 0.1, alpha: 0.8, gamma: 0.7, lambda: 0.8}
define:
  I_ext: 0.5 + 2*(1 - 2^-beta)*takagi(t, beta)
drift:
  V: V - V^3/3 - R + I_ext
  R: alpha*(V + gamma - lambda*R)
diffusion:
  V: {w: sigma*V}
superlinear: {V: V - V^3/3}
holder: beta
