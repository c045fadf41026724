"""From the files that people have to datasets: what a path holds, and what each channel is."""
