description: Milstein from the state projected onto a ball that grows as the step shrinks
params: {alpha: 1/(2*xi)}
stages:
  y: x*min(1, h^-alpha/norm(x))
next: y + h*drift(t, y) + noise(t, y) + milstein(t, y)
theory:
  source: Beyn, Isaak and Kruse
  covers: superlinear diffusion
  like: milstein
  rate: beta
  growth: where(alpha > 0, 1/(2*alpha), -1)
  moments: 4/(2*alpha) + 1
  largest_p: 2
