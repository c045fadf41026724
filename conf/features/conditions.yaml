# The columns of `data.inputs`, and no series.
series: []
