description: Kumar and Sabanis's Milstein, with the drift at a random time in each step
next: x + (h*drift(t + tau*h, x) + noise(t, x) + milstein(t, x))/(1 + norm(x)^(2*xi)/n)
theory:
  source: a question that Biswas leaves open
  covers: superlinear diffusion
  like: milstein
