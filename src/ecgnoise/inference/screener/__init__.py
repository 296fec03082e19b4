"""The screener, which finds the noisy seconds of a record or a stream."""
