description: BAOAB and two other integrators of a Langevin equation, beside the paper's scheme
model: langevin
schemes: [randomized_tamed_milstein, baoab, heun, midpoint, bdf2]
n: 2^6..2^10
paths: 2048
reference: {n: 2^15, scheme: shark}
