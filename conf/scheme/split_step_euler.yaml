description: An implicit step of the drift, and then the noise from there
stages:
  y: x + h*drift(t + h, y)
next: y + noise(t + h, y)
theory:
  source: Higham, Mao and Stuart; Beyn, Isaak and Kruse
  covers: superlinear diffusion
  like: euler
  rate: min(beta, 1/2)
  additive: beta
  moments: 2*growth + 1
  largest_p: 2
