"""What a plan maximises: traffic in range, trips met or places visited. One solver serves all three."""
