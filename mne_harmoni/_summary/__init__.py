"""What a report shows, estimated before anything is drawn."""
