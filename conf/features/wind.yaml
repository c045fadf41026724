# The wind series, and the columns of `data.controls`.
series: ["Wind*"]
