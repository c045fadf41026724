# What a version must reach on its test rows, for every target, before `promote` accepts it.
# A shortfall that chance can explain is only a warning. null switches a threshold off.
min_r2: 0.8
min_coverage: 0.75 # of the 90 % interval
max_damage_error: 0.25 # either way
min_test_rows: 20

# Other thresholds for some targets, such as
#   TwrBsMxt_del: {min_r2: 0.7}
targets: {}
