# A GPU if there is one. docs/networks.md lists the other keys, such as max_epochs and max_time.
accelerator: auto
devices: 1
precision: 32-true
