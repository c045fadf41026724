# This machine. With one worker, turbines are fitted in turn, each on all the cores.
method: local
workers: 1
