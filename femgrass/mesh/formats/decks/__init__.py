"""The input decks of Abaqus, CalculiX and Nastran."""
