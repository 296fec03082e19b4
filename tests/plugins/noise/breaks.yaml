name: breaks
_target_: toys.Breaks
