"""The plain sentences that open the report."""
