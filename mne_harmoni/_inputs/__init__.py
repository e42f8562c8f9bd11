"""From paths and BIDS folders to MNE objects and tables."""
