# Start from a model of other data, train its head, and then all of it. A family that cannot be
# fine-tuned fits on the rows of both datasets.
method: finetune
source: null # a dataset or a MODEL; by default data.transfer_source
