"""The electrode check: which cables of a 12-lead ECG are swapped, and which electrodes are loose."""
