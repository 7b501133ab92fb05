name: integrate_and_fire
description: A leaky integrate-and-fire neuron, with its spike count and the time of its first spike
T: 2
params: {current: 1.5, sigma: 0.5}
state: {V: 0}
equations:
  - dV = (current - V) dt + sigma dw
observe:
  latency: first(V > 1)
  mean_voltage: integral(V)/T
events:
  spikes: {when: V > 1, then: {V: 0}}
