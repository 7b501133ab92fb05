"""From what was typed to a frozen study: its layers, their composition, and its extension."""
