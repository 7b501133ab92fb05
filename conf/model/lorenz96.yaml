name: lorenz96
description: Lorenz-96 with 50 states and diagonal noise; its drift is outside the theorem
T: 1
params: {F: 8, sigma: 0.1}
state:
  x1: normal(0, 1)
  x2: normal(0, 1)
  x3: normal(0, 1)
  x4: normal(0, 1)
  x5: normal(0, 1)
  x6: normal(0, 1)
  x7: normal(0, 1)
  x8: normal(0, 1)
  x9: normal(0, 1)
  x10: normal(0, 1)
  x11: normal(0, 1)
  x12: normal(0, 1)
  x13: normal(0, 1)
  x14: normal(0, 1)
  x15: normal(0, 1)
  x16: normal(0, 1)
  x17: normal(0, 1)
  x18: normal(0, 1)
  x19: normal(0, 1)
  x20: normal(0, 1)
  x21: normal(0, 1)
  x22: normal(0, 1)
  x23: normal(0, 1)
  x24: normal(0, 1)
  x25: normal(0, 1)
  x26: normal(0, 1)
  x27: normal(0, 1)
  x28: normal(0, 1)
  x29: normal(0, 1)
  x30: normal(0, 1)
  x31: normal(0, 1)
  x32: normal(0, 1)
  x33: normal(0, 1)
  x34: normal(0, 1)
  x35: normal(0, 1)
  x36: normal(0, 1)
  x37: normal(0, 1)
  x38: normal(0, 1)
  x39: normal(0, 1)
  x40: normal(0, 1)
  x41: normal(0, 1)
  x42: normal(0, 1)
  x43: normal(0, 1)
  x44: normal(0, 1)
  x45: normal(0, 1)
  x46: normal(0, 1)
  x47: normal(0, 1)
  x48: normal(0, 1)
  x49: normal(0, 1)
  x50: normal(0, 1)
drift:
  x1: (x2 - x49)*x50 - x1 + F
  x2: (x3 - x50)*x1 - x2 + F
  x3: (x4 - x1)*x2 - x3 + F
  x4: (x5 - x2)*x3 - x4 + F
  x5: (x6 - x3)*x4 - x5 + F
  x6: (x7 - x4)*x5 - x6 + F
  x7: (x8 - x5)*x6 - x7 + F
  x8: (x9 - x6)*x7 - x8 + F
  x9: (x10 - x7)*x8 - x9 + F
  x10: (x11 - x8)*x9 - x10 + F
  x11: (x12 - x9)*x10 - x11 + F
  x12: (x13 - x10)*x11 - x12 + F
  x13: (x14 - x11)*x12 - x13 + F
  x14: (x15 - x12)*x13 - x14 + F
  x15: (x16 - x13)*x14 - x15 + F
  x16: (x17 - x14)*x15 - x16 + F
  x17: (x18 - x15)*x16 - x17 + F
  x18: (x19 - x16)*x17 - x18 + F
  x19: (x20 - x17)*x18 - x19 + F
  x20: (x21 - x18)*x19 - x20 + F
  x21: (x22 - x19)*x20 - x21 + F
  x22: (x23 - x20)*x21 - x22 + F
  x23: (x24 - x21)*x22 - x23 + F
  x24: (x25 - x22)*x23 - x24 + F
  x25: (x26 - x23)*x24 - x25 + F
  x26: (x27 - x24)*x25 - x26 + F
  x27: (x28 - x25)*x26 - x27 + F
  x28: (x29 - x26)*x27 - x28 + F
  x29: (x30 - x27)*x28 - x29 + F
  x30: (x31 - x28)*x29 - x30 + F
  x31: (x32 - x29)*x30 - x31 + F
  x32: (x33 - x30)*x31 - x32 + F
  x33: (x34 - x31)*x32 - x33 + F
  x34: (x35 - x32)*x33 - x34 + F
  x35: (x36 - x33)*x34 - x35 + F
  x36: (x37 - x34)*x35 - x36 + F
  x37: (x38 - x35)*x36 - x37 + F
  x38: (x39 - x36)*x37 - x38 + F
  x39: (x40 - x37)*x38 - x39 + F
  x40: (x41 - x38)*x39 - x40 + F
  x41: (x42 - x39)*x40 - x41 + F
  x42: (x43 - x40)*x41 - x42 + F
  x43: (x44 - x41)*x42 - x43 + F
  x44: (x45 - x42)*x43 - x44 + F
  x45: (x46 - x43)*x44 - x45 + F
  x46: (x47 - x44)*x45 - x46 + F
  x47: (x48 - x45)*x46 - x47 + F
  x48: (x49 - x46)*x47 - x48 + F
  x49: (x50 - x47)*x48 - x49 + F
  x50: (x1 - x48)*x49 - x50 + F
diffusion:
  x1: {w1: sigma*x1}
  x2: {w2: sigma*x2}
  x3: {w3: sigma*x3}
  x4: {w4: sigma*x4}
  x5: {w5: sigma*x5}
  x6: {w6: sigma*x6}
  x7: {w7: sigma*x7}
  x8: {w8: sigma*x8}
  x9: {w9: sigma*x9}
  x10: {w10: sigma*x10}
  x11: {w11: sigma*x11}
  x12: {w12: sigma*x12}
  x13: {w13: sigma*x13}
  x14: {w14: sigma*x14}
  x15: {w15: sigma*x15}
  x16: {w16: sigma*x16}
  x17: {w17: sigma*x17}
  x18: {w18: sigma*x18}
  x19: {w19: sigma*x19}
  x20: {w20: sigma*x20}
  x21: {w21: sigma*x21}
  x22: {w22: sigma*x22}
  x23: {w23: sigma*x23}
  x24: {w24: sigma*x24}
  x25: {w25: sigma*x25}
  x26: {w26: sigma*x26}
  x27: {w27: sigma*x27}
  x28: {w28: sigma*x28}
  x29: {w29: sigma*x29}
  x30: {w30: sigma*x30}
  x31: {w31: sigma*x31}
  x32: {w32: sigma*x32}
  x33: {w33: sigma*x33}
  x34: {w34: sigma*x34}
  x35: {w35: sigma*x35}
  x36: {w36: sigma*x36}
  x37: {w37: sigma*x37}
  x38: {w38: sigma*x38}
  x39: {w39: sigma*x39}
  x40: {w40: sigma*x40}
  x41: {w41: sigma*x41}
  x42: {w42: sigma*x42}
  x43: {w43: sigma*x43}
  x44: {w44: sigma*x44}
  x45: {w45: sigma*x45}
  x46: {w46: sigma*x46}
  x47: {w47: sigma*x47}
  x48: {w48: sigma*x48}
  x49: {w49: sigma*x49}
  x50: {w50: sigma*x50}
