# local for a sweep on a machine with several GPUs, else serial.
name: auto
