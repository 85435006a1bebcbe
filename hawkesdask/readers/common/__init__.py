"""What all readers share: options, labels, doubts, and files of text or of named arrays."""
