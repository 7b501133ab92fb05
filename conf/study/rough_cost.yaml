description: "For rtm estimate: the cost against the tolerance on a rough drift, with and without randomization"
model: rough_well
beta: 0.4
quantity: X
scheme: [randomized_clipped_milstein, clipped_milstein]
tolerance: [0.0064, 0.0032, 0.0016, 0.0008, 0.0004]
