description: Euler, with the step divided by one plus the size of its parts
stages:
  f: drift(t, x)
next: x + (h*f + noise(t, x))/(1 + h*norm(f) + sum(norm(diffusion(t, x)*dw)))
theory:
  source: Tretyakov and Zhang
  covers: superlinear diffusion
  like: euler
  rate: min(beta, 1/2)
  moments: 3*growth + 1
