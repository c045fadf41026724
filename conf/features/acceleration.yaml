# The wind, any waves and tower-top acceleration, and the conditions that those cannot show.
series: [wind, waves, acceleration]
