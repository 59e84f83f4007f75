"""The text of single cells and of whole columns as dates and numbers."""
