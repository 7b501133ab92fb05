description: Milstein, with the drift at a random time, and at an Euler step to that time
stages:
  y: x + tau*h*drift(t, x) + sum(diffusion(t, x)*dw_tau)
next: x + h*drift(t + tau*h, y) + noise(t, x) + milstein(t, x)
theory:
  source: Kruse and Wu
  covers: linear growth
  rate: min(beta + 1/2, 1)
