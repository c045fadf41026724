# Start from a model of other data, and train only its head.
mode: head
source: null # a dataset or a MODEL; by default data.transfer_source
