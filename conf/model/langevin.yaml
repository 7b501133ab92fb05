name: langevin
description: A pendulum in a heat bath, by position and momentum
T: 4
params: {gamma: 1, kT: 0.25}
state: {q: 0, p: 1}
define:
  force: -sin(q)
equations:
  - dq = p dt
  - dp = (force - gamma*p) dt + sqrt(2*gamma*kT) dW
