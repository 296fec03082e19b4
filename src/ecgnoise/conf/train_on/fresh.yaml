# New noise, or a new fault, in every batch, never from the test fold's share.
name: fresh
noises: [bw, em, ma, all]
leave_out: null  # a kind to keep out of training, and out of `all`
snr_db: [-8, 20]
severities: [1, 2, 3, 4, 5]  # of faults
probability: 0.9
bursts: 0
