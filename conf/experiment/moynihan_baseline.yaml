# @package _global_
# Moynihan et al. (2024): time and acceleration alone, in every region (equation 22).
defaults:
  - override /model: periodic_gp
  - override /data: tower
  - override /split: temporal

model:
  variant: baseline
