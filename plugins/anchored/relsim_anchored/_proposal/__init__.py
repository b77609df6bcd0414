"""Where anchors are drawn, and which of them are kept."""
