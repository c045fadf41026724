# @package _global_
# A heteroscedastic process of each statistic and DEL against wind speed (Haghi et al. 2024, tables
# 2 and 3), on runs that match a site. Give data=NAME for a `site` campaign's runs, or
# data=NAME data.site=SCADA for any others. The model is NAME_hybrid.
defaults:
  - override /data: hybrid
  - override /model: hetero_gp
  - override /features: conditions
  - override /transfer: none

data:
  hybrid: true
  combine_seeds: false # the scatter is what is learnt
  events: null # power production alone
  shear: null
  inputs: [wind_speed_mean]
  targets:
    - GenPwr_mean
    - RotSpeed_mean
    - RootMyb1_mean
    - RootMyb1_std
    - TowerTopAccel_mean
    - TowerTopAccel_std
    - RootMxb1_del
    - RootMyb1_del
    - YawBrMxp_del
    - YawBrMyp_del
    - TwrBsMxt_del
    - TwrBsMyt_del

# The paper's single stage of 500 steps is for thousands of runs. docs/gaussian-processes.md has it.
model:
  kernel: rbf
  inducing_points: 64
