# One GPU of any kind.
accelerator: gpu
devices: 1
