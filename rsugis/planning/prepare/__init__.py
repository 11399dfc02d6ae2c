"""Read a study's inputs, and make of them the arrays that choosing and scoring share."""
