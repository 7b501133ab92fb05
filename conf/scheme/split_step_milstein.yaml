description: An implicit step of the drift, and then the noise and the Milstein term from there
stages:
  y: x + h*drift(t + h, y)
next: y + noise(t + h, y) + milstein(t + h, y)
theory:
  source: Beyn, Isaak and Kruse
  covers: superlinear diffusion
  like: milstein
  rate: beta
  moments: 3*growth + 1
  largest_p: 2
