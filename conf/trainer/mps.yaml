# Apple's GPU.
accelerator: mps
devices: 1
