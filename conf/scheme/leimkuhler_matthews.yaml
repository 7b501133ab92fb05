description: Euler with the mean of two increments, whose stationary law is right to order 2
needs: additive
stages:
  g: noise(t, x)
next: x + h*drift(t, x) + (g + previous(g))/2
theory:
  source: Leimkuhler and Matthews; the rate is that of the half increment that it holds back
  covers: linear growth
  rate: min(beta, 1/2)
