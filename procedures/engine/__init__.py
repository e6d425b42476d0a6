"""What all measurements share: visits, retries, readings and the journal."""
