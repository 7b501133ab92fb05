description: Milstein against Euler on noise that does not commute
model: crossed_wells
schemes: [randomized_clipped_milstein, randomized_clipped_euler]
n: 2^4..2^9
paths: 1000
reference: {n: 2^13}
