# Chest electrodes come off, and their leads are flat.
name: lead_off
_target_: ecgnoise.noise.electrodes.LeadOff
levels: [1, 2, 3, 4, 5]  # electrodes
