name: barrier_option
description: A down-and-out call on a stock that follows Black and Scholes
T: 1
params: {r: 0.05, vol: 0.2, strike: 100, barrier: 85}
state: {S: 100}
equations:
  - dS = r*S dt + vol*S dW
observe:
  price: where(smallest(S) > barrier, exp(-r*T)*max(S - strike, 0), 0)
