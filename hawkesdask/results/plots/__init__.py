"""Pictures of events and results. matplotlib is imported only when one is drawn."""
