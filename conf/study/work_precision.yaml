description: Error against compute time for the tamed, clipped and implicit schemes
model: fitzhugh_nagumo
schemes: [randomized_tamed_milstein, randomized_clipped_milstein, randomized_implicit_milstein]
n: 2^7..2^15
paths: 512
reference: {n: 2^20}
