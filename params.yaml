# What `dvc repro` trains. `dvc exp run -S model=mlp` changes a value for one experiment.
model: tcn
data: wake
seed: 0
# Any further overrides, as `train` takes them: -S 'overrides="transfer=head data.size=64"'
overrides: ""
