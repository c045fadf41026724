# Start from a model of other data, and train only its head.
method: head
source: null # a dataset or a MODEL; by default data.transfer_source
