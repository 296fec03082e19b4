# The radio loses packets, and the last sample stands in for them.
name: packet_loss
_target_: ecgnoise.noise.faults.PacketLoss
levels: [0.02, 0.05, 0.1, 0.2, 0.4]  # the share that is lost
packet_s: 0.2
