"""The extensive form, progressive hedging and SDDP: one signature, one result type."""
