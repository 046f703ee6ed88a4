"""Tables as people keep them, read as answers or as a catalogue. Nothing here needs a study."""
