# The CPU, also where there is a GPU.
accelerator: cpu
devices: 1
