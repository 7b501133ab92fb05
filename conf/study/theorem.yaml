description: Measured rate against β, with and without randomization
model: rough_well
schemes: [randomized_tamed_milstein, tamed_milstein]
beta: [0.1, 0.25, 0.5, 0.75, 1]
xi: [1, 2, 4]
n: 2^6..2^12
seeds: [0, 1]
paths: 200
reference: {n: 2^16, scheme: randomized_clipped_milstein}
