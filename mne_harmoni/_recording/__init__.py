"""The one way in and out: from MNE objects to checked, clean spans, and back."""
