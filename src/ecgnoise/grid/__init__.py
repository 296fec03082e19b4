"""Cell identity, the study store, and running a job."""
