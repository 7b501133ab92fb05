name: cir
description: The square-root process of Cox, Ingersoll and Ross, which stays positive
T: 1
params: {kappa: 2, theta: 0.04, sigma: 0.2}
state: {X: 0.06}
equations:
  - dX = kappa*(theta - X) dt + sigma*sqrt(X) dW
positive: [X]
