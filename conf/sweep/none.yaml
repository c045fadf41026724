# Fit the settings as given.
method: none
