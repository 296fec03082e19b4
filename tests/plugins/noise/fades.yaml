name: fades
_target_: toy_faults.Fades
floor: 0.5
