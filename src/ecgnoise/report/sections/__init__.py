"""The parts of the report below its findings. Each turns subjects into figures and tables."""
