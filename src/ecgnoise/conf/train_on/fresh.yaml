# New noise in every batch, never from the test fold's share.
name: fresh
noises: [bw, em, ma, all]
leave_out: null  # a kind to keep out of training, and out of `all`
snr_db: [-8, 20]
probability: 0.9
bursts: 0
