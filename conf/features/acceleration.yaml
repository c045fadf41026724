# The wind series and tower-top acceleration, and the columns of `data.controls`.
series: ["Wind*", YawBrTAxp, YawBrTAyp]
