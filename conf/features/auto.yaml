# The wind and any waves, with the conditions that those cannot show, for a model that takes series
# or where the data asks for their summaries. Otherwise `data.inputs`.
columns: null
series: null
