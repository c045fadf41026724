# What lies in a folder of runs. Each entry is a regular expression, searched in any case.

# A .out without a table is a log if its name, a folder just above it or its text says so.
log_name: '(?<![a-z])((run|sim|job)?logs?|logfile|slurm|nohup|pbs|lsf|sge|std(out|err)|console|job.?\d{5,})(?![a-z])'
log_folder: '^(.*[_-])?(logs?|logfiles?|stdout)$|^(pbs|slurm|lsf|sge|queue)[_-]?out$'
log_text: '\b(job|slurm|pbs|lsf|walltime|elapsed|started|starting|running|finished|completed|terminated normally|cpu time|copyright)\b'
# Unless it begins as an output does, or only its text makes it a log and tells of a failure.
output_text: 'predictions were generated|^\s*time\s.*\n\s*(\(|\[|s\s)'
failure_text: 'fatal error|aborting|segmentation fault|forrtl: severe|\bkilled\b|\bcancelled\b'

# The columns of a WEIS case matrix that are no conditions.
bookkeeping: '^(dlc|tmax|tstart|t?transient.*|dt(_out)?|azimuth|probability|out.*|.*file.*|numfiles)$'
# These are conditions only where they do not follow from the others, as a parked rotor's pitch.
settings: '^(blpitch.*|rotspeed|tau1_const|ptfm(surge|sway|heave|roll|pitch|yaw)|ttdsp.*|windtype|.*mod|wavetmax)$'
