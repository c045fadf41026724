# A temporal convolutional network on the series, beside their physical summaries.
family: tcn
filters: 4  # in each layer of convolutions
kernel_sizes: [5, 5, 5]  # one for each layer of convolutions
summaries: true  # give the head the physical summaries too
gp_rows: 150  # up to so many rows in a fold, the network is averaged with a Gaussian process
hidden: [32, 32]  # the width of each layer of the head
copies: 8  # heads that train side by side and are averaged
loss: huber  # or mse
learning_rate: 0.01
weight_decay: 0.1
sparsity: 0.0001  # a group lasso, which switches useless features off
dropout: 0.0
batch_size: null  # null is a sixteenth of the rows, but from 64 to 128
max_epochs: null  # null is 120, and fewer on more than 2,048 rows
patience: 100  # epochs without a better validation loss
rehearsal: true  # in transfer, train on the source's rows too
transfer_loss: mse  # in transfer, instead of loss
finetune_learning_rate: 0.002  # once the convolutions are released
finetune_share: 0.2  # the epochs of that stage, as a share of max_epochs

# None of these changes the layers, so every trial can start from one pretrained model.
search:
  learning_rate: {low: 0.002, high: 0.03, log: true}
  weight_decay: {low: 0.01, high: 1.0, log: true}
  sparsity: {low: 0.00002, high: 0.001, log: true}
  finetune_learning_rate: {low: 0.0002, high: 0.005, log: true}
