description: Two schemes that keep a CIR process positive, beside the paper's
model: cir
schemes: [randomized_tamed_milstein, cir_square_root, cir_ninomiya_victoir]
n: 2^4..2^9
paths: 4096
reference: {n: 2^15}
