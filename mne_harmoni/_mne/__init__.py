"""The one way in and out: MNE objects to checked clean spans, and back."""
