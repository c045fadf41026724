# Evenly from each decile of the first target, as in Tsaklis (2025). Neighbouring rows of SCADA
# fall on both sides, so its figures are higher than a model will reach on new weeks.
method: stratified
test: 0.1
validation: 0.2
