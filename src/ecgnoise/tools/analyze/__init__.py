"""`analyze`: the usable time, beats, variability and episodes of a long recording."""
