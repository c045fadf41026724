# @package _global_
# Moynihan et al. (2024): the kernel that their table 2 gives each region and direction.
defaults:
  - override /model: periodic_gp
  - override /data: tower
  - override /split: temporal

model:
  variant: upgraded
