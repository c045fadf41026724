# The wind series, and the conditions that they cannot show.
series: [wind]
