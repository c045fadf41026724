# Copy this file to <dataset>.yaml, such as scada.yaml, to add to that dataset's built-in checks.
# `type` is any column or table expectation of Great Expectations, and the other keys are its
# arguments. `severity` is error (the default), which stops training, or warning.
expectations:
  - type: expect_column_values_to_be_between
    column: wind_speed_mean
    max_value: 30
    mostly: 0.999
    severity: warning
  - type: expect_table_row_count_to_be_between
    min_value: 1000
