# Any table: data=table data.path=loads.csv data.inputs=[a,b] data.targets=[c] data.wohler=4
defaults:
  - override /model@_global_.model: xgboost

name: table
path: ???
inputs: null # by default, the SCADA statistics that are recognised
targets: null # by default, the DELs that are recognised
wohler: null # a number, or one for each target with null for those that are not DELs
neq: null
