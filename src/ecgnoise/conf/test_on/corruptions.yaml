# Clean signals, and each noise and fault at each severity. What the records cannot have is left out.
conditions: [clean]
noises: [bw, em, ma, awgn, loose_electrode, lead_off, limb_swap, chest_swap, chest_shift, clip, quantize, gain,
  highpass, lowpass, packet_loss]
severities: [1, 2, 3, 4, 5]
seed: 0  # so that models of every seed meet the same corrupted records
