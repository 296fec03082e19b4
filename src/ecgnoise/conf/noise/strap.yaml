# A chain: a 130 Hz chest strap. It shows how to describe a device, and is no model of any product.
name: strap
steps:
  - {name: highpass, levels: 0.7}
  - {name: lowpass, levels: 40}
  - {name: low_rate, levels: 130}
  - clip
  - {name: packet_loss, packet_s: 0.56}  # 73 samples
