"""Files and downloads, to `Record`."""
