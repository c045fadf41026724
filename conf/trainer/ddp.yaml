# Several GPUs of this machine share each batch. Without a GPU, processes on the CPU do.
accelerator: auto
devices: 2
strategy: ddp
