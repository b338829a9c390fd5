"""What a fit returns, and its saved form."""
